"""Make machine code for kernels alone, not for each helper on the way.

Numba optimises and assembles every function that a kernel calls, then does both again inside the
kernel, which doubles the time. The steps that we replace are private: without them, nothing
changes.
"""

from typing import Any

from llvmlite.binding import Linkage
from numba.core.compiler import Compiler


class Pipeline(Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> Any:
        try:
            library = self.state.targetctx.codegen().create_library(self.state.func_id.func_name)
            library.enable_object_caching()
            optimise, module = library._optimize_final_module, library._final_module
            is_helper = self.state.flags.no_cpython_wrapper
        except (AttributeError, TypeError):
            return super().define_pipelines()

        def finish() -> None:
            for function in module.functions:
                if is_helper and not function.is_declaration:
                    function.linkage = Linkage.available_externally  # Linked, but not assembled.
                elif function.linkage == Linkage.available_externally:
                    function.linkage = Linkage.internal
            if not is_helper:
                optimise()

        library._optimize_final_module = finish
        library._optimize_functions = lambda module: None  # `optimise` does all that this would.
        self.state.library = library
        return super().define_pipelines()
