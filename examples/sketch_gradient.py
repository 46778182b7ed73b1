"""Sketch a model's gradient layer by layer, without ever joining it into one vector.

Inner products of the sketches estimate those of the gradients, which is what data attribution
and gradient clustering need.

    python examples/sketch_gradient.py
"""

import torch

import gpusketch as gs


def sketch_gradient(sketch, model):
    """Each parameter's gradient is the part of the long vector that starts at ``offset``."""
    total, offset = 0, 0
    for parameter in model.parameters():
        if parameter.grad is not None:  # A frozen parameter keeps its place, and adds nothing.
            total = total + sketch.apply(parameter.grad.reshape(-1), offset=offset)
        offset += parameter.numel()
    return total


def main():
    torch.manual_seed(0)
    model = torch.nn.Sequential(
        torch.nn.Linear(256, 512), torch.nn.ReLU(), torch.nn.Linear(512, 10)
    )
    sketch = gs.SparseSign(sum(parameter.numel() for parameter in model.parameters()), 4096)
    inputs = torch.randn(256) + 0.5 * torch.randn(2, 256)

    sketched, whole = [], []
    for x in inputs:
        model.zero_grad()
        torch.nn.functional.cross_entropy(model(x), torch.tensor(3)).backward()
        sketched.append(sketch_gradient(sketch, model))
        whole.append(torch.cat([parameter.grad.reshape(-1) for parameter in model.parameters()]))

    for name, (first, second) in {"whole": whole, "sketched": sketched}.items():
        cosine = torch.cosine_similarity(first, second, dim=0)
        print(f"cosine of two {name} gradients of {len(first)} entries: {cosine:.3f}")


if __name__ == "__main__":
    main()
