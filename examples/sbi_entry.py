"""Enter sbi's neural posterior estimation in the benchmark."""

import torch
from sbi.inference import NPE
from sbi.utils import BoxUniform

import copula_vae as cv


def flat(surveys):
    frequencies, shapes = torch.tensor(surveys.frequencies), torch.tensor(surveys.shapes)
    return torch.cat([frequencies.log(), shapes.flatten(1)], 1).float()


torch.manual_seed(0)
bridge = cv.paper_beam(n_elements=5)
train, test = cv.simulate(bridge, 7000, seed=1), cv.simulate(bridge, 1000, seed=0)
npe = NPE(BoxUniform(torch.full((5,), 0.5), torch.ones(5)))
npe.append_simulations(torch.tensor(train.z).float(), flat(train.measurements)).train()
posterior = npe.build_posterior()
draws = [posterior.sample((1000,), x, show_progress_bars=False) for x in flat(test.measurements)]
exact = cv.diagnose(bridge, test.measurements).samples
print(cv.score(torch.stack(draws), test.z, reference=exact))
