"""What each component's better variant would save, against its cost."""

from pbee.studies.upgrades.result import Upgrade, Upgrades
from pbee.studies.upgrades.running import rank_upgrades

__all__ = ["Upgrade", "Upgrades", "rank_upgrades"]
