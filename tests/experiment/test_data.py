import pytest
import torch
from scipy import stats

from copula_vae.experiment.settings import compose
from copula_vae.experiment.trainer import Training
from copula_vae.physics.paper_beam import paper_beam
from copula_vae.vae.data import Epochs, ScenarioData, held_out_scenarios


def test_the_test_set_follows_the_seed_and_not_what_was_drawn_before():
    whole = held_out_scenarios(paper_beam(), 0, 1000)
    torch.rand(7)
    start = held_out_scenarios(paper_beam(), 0, 10)
    assert torch.equal(start.z, whole.z[:10])
    assert torch.equal(start.observation.shapes, whole.observation.shapes[:10])
    assert not torch.equal(held_out_scenarios(paper_beam(), 1, 10).z, start.z)
    assert stats.kstest(whole.z.flatten(), stats.uniform(0.5, 0.5).cdf).pvalue > 0.01
    error = whole.observation.frequencies / paper_beam().modes(whole.z).frequencies - 1
    assert error.std().item() == pytest.approx(0.025, rel=0.05)


def test_the_three_sets_share_no_scenario(tiny):
    data = Training(compose(tiny())).data
    z = torch.cat([data.z, data.validation.z, held_out_scenarios(paper_beam(), 0, 1000).z])
    assert len(z.unique(dim=0)) == 200 + 50 + 1000


@pytest.mark.parametrize(("count", "ranks"), [(200, 1), (130, 2), (101, 2)])
def test_ranks_share_out_each_epoch_with_no_overlap(count, ranks):
    data = ScenarioData(paper_beam(), count, validation=1, batch_size=50)
    data.setup("fit")
    loaders = [Epochs(data, rank, ranks) for rank in range(ranks)]
    shares = [[batch.z for batch in loader] for loader in loaders]
    assert {len(share) for share in shares} == {len(loaders[0])}
    seen = torch.cat([z for share in shares for z in share])
    assert len(seen) == len(seen.unique(dim=0)) == count - count % ranks
    assert not torch.equal(next(iter(loaders[0])).z, shares[0][0])


@pytest.mark.parametrize(("objective", "same"), [("elbo", True), ("calibrated", False)])
def test_only_the_calibrated_objective_gets_new_noise(tiny, objective, same):
    data = Training(compose(tiny(f"objective={objective}"))).data
    first, second = data.batch(slice(5)), data.batch(slice(5))
    assert torch.equal(first.z, second.z)
    assert torch.equal(first.observation.frequencies, second.observation.frequencies) == same
