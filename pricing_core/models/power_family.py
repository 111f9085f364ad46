"""What the models built on a `PowerProcess` share."""

from abc import abstractmethod

from pricing_core.market.state import MarketState
from pricing_core.models.affine import gaussian_transform, square_root_transform
from pricing_core.models.base import VolatilityModel, warn_if_not_a_martingale
from pricing_core.models.dynamics import PowerProcess
from pricing_core.numerics.transforms import Factor


class PowerModel(VolatilityModel):
    @property
    @abstractmethod
    def process(self) -> PowerProcess:
        """Reduced, where it is a special case."""

    def dynamics(self, market: MarketState) -> PowerProcess:
        return self.process

    @property
    def diffusion_has_transform(self) -> bool:
        process = self.process
        return process.is_square_root or process.is_gaussian

    def diffusion_factor(self, market: MarketState) -> Factor:
        process = self.process
        transform = square_root_transform if process.is_square_root else gaussian_transform
        return Factor(transform, (process.x0, process.kappa, process.drift, process.sigma, process.rho))

    def check(self, market: MarketState) -> None:
        process = self.process
        process.check_defined()
        super().check(market)
        warn_if_not_a_martingale(market, process.eta + process.gamma > 1 + 1e-9 and process.rho * process.sigma > 0)
