"""How results, studies, curves and components are displayed in a console and in a notebook."""

from collections.abc import Mapping
from textwrap import shorten
from typing import TYPE_CHECKING, Any, ClassVar

from pbee._internal.adapters import PresenterAdapter, adapt
from pbee.errors import InputError, suggest

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_VALUE_LENGTH = 120
_MAX_REPR_LENGTH = 400


class Shown:
    """A base class with a short `repr` and an HTML view from `_facts`, and `plot` from the presenter `_shown_by`.

    `_facts()` returns a few formatted values by label, and must be fast. A subclass may define its own `__repr__`.
    """

    __slots__ = ()
    _shown_by: ClassVar[str] = ""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "__repr__" not in vars(cls):
            inherited = cls.__repr__
            # attrs generates a repr with every field, unless the class itself defines one.
            cls.__repr__ = lambda self: inherited(self)  # type: ignore[method-assign]

    def __repr__(self) -> str:
        fields = (f"{label}: {shorten(str(text), _MAX_VALUE_LENGTH)}" for label, text in self._facts().items())
        return f"<{shorten(f'{type(self).__name__} {"; ".join(fields)}', _MAX_REPR_LENGTH)}>"

    def _repr_html_(self) -> str:
        from pbee.report.page import render_card

        overview = self._adapt_presenter().overview
        return render_card(type(self).__name__, self._facts(), self.plot_names, overview(self) if overview else None)

    @property
    def plot_names(self) -> tuple[str, ...]:
        """The names that `plot` accepts. The first is its default."""
        return tuple(self._get_plots())

    def plot(self, name: str | None = None, *, ax: Axes | None = None) -> Axes:
        """Draw one of `plot_names` on `ax`, or else on a new pyplot figure, and return the axes."""
        from pbee.report.figures import plot_on

        plots = self._get_plots()
        if not plots:
            raise InputError(f"this {type(self).__name__} has nothing to plot")
        if name is not None and name not in plots:
            raise InputError(f"this {type(self).__name__} has no plot {name!r}; {suggest(str(name), plots)}")
        return plot_on(plots[name or next(iter(plots))], ax)

    def _facts(self) -> Mapping[str, str]:
        return {}

    def _get_presenter(self) -> Any:
        from pbee._internal.outputs import DEFAULT_OUTPUTS

        return DEFAULT_OUTPUTS.load_presenter(self._shown_by)

    def _adapt_presenter(self) -> PresenterAdapter:
        return adapt(PresenterAdapter, self._get_presenter())

    def _get_plots(self) -> Mapping[str, Any]:
        return self._adapt_presenter().plots(self)
