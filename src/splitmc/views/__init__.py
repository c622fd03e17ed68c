"""How each kind of result is shown and exported, and what the verdict expects of it."""

from typing import Any

from splitmc.reports.view import View
from splitmc.results.reading import Result
from splitmc.views.eit.objects import TankObjectsView
from splitmc.views.eit.series.view import SeriesView
from splitmc.views.eit.solid.view import SolidSeriesView, SolidView
from splitmc.views.eit.view import TankView
from splitmc.views.field import FieldView, has_places
from splitmc.views.groups.view import GroupsView, has_groups
from splitmc.views.meg.patches import PatchesView
from splitmc.views.meg.sources import has_patches
from splitmc.views.meg.view import CortexView
from splitmc.views.objects.catalogue import has_objects
from splitmc.views.objects.view import ObjectsView

_MODELS: dict[str, type[View]] = {
    "eit": TankView,
    "eit_series": SeriesView,
    "eit_solid": SolidView,
    "eit_solid_series": SolidSeriesView,
    "meg": CortexView,
}


def view_of(result: Result, **chosen: Any) -> View:
    """That of the stored model or, where that has none, the one that suits what is stored."""
    if has_objects(result):
        return (TankObjectsView if result.model == "eit" else ObjectsView)(result, **chosen)
    if has_patches(result):
        return PatchesView(result, **chosen)
    usual = GroupsView if has_groups(result) else FieldView if has_places(result) else View
    return _MODELS.get(result.model, usual)(result, **chosen)
