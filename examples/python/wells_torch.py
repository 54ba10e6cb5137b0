"""Two wells of unequal depth, differentiated by PyTorch."""

import numpy as np
import torch
from lrds_protocol import serve


def wells(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    batch = torch.tensor(points, requires_grad=True)
    x, y = batch.T
    values = -((x**2 - 4) ** 2) + 0.3 * x - y**2 / 2
    (gradients,) = torch.autograd.grad(values.sum(), batch)
    return values.detach().numpy(), gradients.numpy()


serve(wells)
