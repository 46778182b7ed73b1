import pytest


@pytest.fixture
def kernel(cupy):
    """Compile ``body`` as a kernel in which ``t`` is the thread's number within the grid."""

    def build(parameters, body, prelude=""):
        return cupy.RawKernel(
            f'{prelude}\nextern "C" __global__ void k({parameters}) {{\n'
            f"const int t = blockIdx.x * blockDim.x + threadIdx.x;\n{body}\n}}",
            "k",
        )

    return build
