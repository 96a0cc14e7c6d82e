"""The exact posteriors of measurements, with all the model's errors that they allow for."""

from functools import cached_property

from copula_vae.inference.diagnosis.as_built import AsBuilt
from copula_vae.inference.diagnosis.cases import Cases
from copula_vae.inference.diagnosis.model_error import MODEL_ERROR, effect_errors
from copula_vae.inference.diagnosis.propagation import Propagation
from copula_vae.inference.diagnosis.selection import Rough, Selection
from copula_vae.inference.sampling.target import Target
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.noise import Observation
from copula_vae.physics.solvers.decoder import Decoder


class Targets:
    """Makes the `Target` of any cases of `bridge`, which has its spare modes."""

    def __init__(self, bridge: Bridge, n_modes: int, as_built: AsBuilt | None) -> None:
        """The network reads the first `n_modes`."""
        self.bridge, self.n_modes, self.as_built = bridge, n_modes, as_built

    def __call__(self, cases: Cases, rough: Rough | None = None) -> Target:
        """The model is trusted the less, the larger a `rough` explanation finds the change."""
        if not self.bridge.prior.model_error:
            return Target(self.bridge, self._measured(cases), likelihood=cases.likelihood())
        rough = rough or self._selection.explain(cases).rough
        cases = cases.widened(*effect_errors(cases.observation, rough.effects))
        likelihood = cases.likelihood()
        if self._propagation:
            likelihood = likelihood.allowing(self._propagation.errors(likelihood, rough.states))
        return Target(
            self.bridge, self._measured(cases), "auto", likelihood, self._decoder, rough.states
        )

    def _measured(self, cases: Cases) -> Observation:
        return cases.observation.select((slice(None), slice(self.n_modes)))

    @cached_property
    def _decoder(self) -> Decoder:
        return self.bridge.coarse_decoder(MODEL_ERROR.share_of_effect)

    @cached_property
    def _selection(self) -> Selection:
        return Selection(self.bridge)

    @cached_property
    def _propagation(self) -> Propagation | None:
        return Propagation(self.as_built, self.bridge) if self.as_built else None
