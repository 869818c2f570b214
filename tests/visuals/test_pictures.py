import numpy as np
import pytest
import pyvista
from matplotlib.figure import Figure
from PIL import Image
from skfem.models.poisson import mass

from skfem_iga import RandomDeformation, visuals
from tests import studies


@pytest.fixture(scope="module")
def stats():
    return studies.run(samples=64, quantities=studies.POLE | {"u": "coefficients"})


def shapes(renderer):
    actors = [actor for actor in renderer.actors.values() if isinstance(actor, pyvista.Actor)]
    return [actor.mapper.dataset for actor in actors]


def test_point_correlation_is_that_of_the_samples(opengl, stats):
    plotter = visuals.plot_correlation(stats, [0, 0, 1], first=0, second=1)
    surface = shapes(plotter.renderer)[0]
    there = studies.BASIS.probes(surface.points[::97].T) @ stats.quantities["u"].values[:, 1].T
    expected = np.corrcoef(stats.quantities["pole"].values[:, 0], there)[0, 1:]
    np.testing.assert_allclose(surface["values"][::97], expected, atol=1e-6)
    plotter.close()


def test_realisations_and_modes_are_displaced(opengl):
    field = RandomDeformation.from_modes(studies.BASIS, [lambda x: [0.1, 0, 0]])
    plotter = visuals.plot_realisations(field, count=2, seed=3)
    expected = 0.1 * field.distribution.rvs(2, random_state=np.random.default_rng(3))
    found = [shapes(view)[0].center[0] - shapes(view)[1].center[0] for view in plotter.renderers]
    np.testing.assert_allclose(found, expected, atol=1e-6)
    plotter.close()
    plotter = visuals.plot_modes(field)
    np.testing.assert_allclose(shapes(plotter.renderer)[0]["values"], 0.1)
    plotter.close()


def test_animation_has_a_different_frame_for_each_time(opengl, stats):
    plotter = visuals.animate(stats, "run.gif")
    assert len(plotter.scalar_bars) == 2
    plotter.close()
    with Image.open("run.gif") as film:
        first = np.array(film.convert("RGB"))
        film.seek(1)
        assert film.n_frames == 2
        assert (np.array(film.convert("RGB")) != first).mean() > 0.05


def test_component_chart_shows_the_correlation_of_the_amplitudes(stats):
    u, gram = stats.quantities["u"].values, mass.assemble(studies.BASIS)
    amplitudes = np.vstack(
        [stats.principal_components(i, count=3) @ gram @ u[:, i].T for i in (0, 1)]
    )
    ax = Figure().subplots()
    assert visuals.plot_component_correlation(stats, count=3, ax=ax) is ax
    expected = np.corrcoef(amplitudes)[np.triu_indices(6)]
    np.testing.assert_allclose(ax.collections[0].get_array(), expected, atol=1e-7)


def test_quantity_band_and_mode_decay(stats):
    ax = visuals.plot_quantity(stats, "pole", band=1.0, ax=Figure().subplots())
    band, values = ax.collections[0].get_paths()[0].vertices[:, 1], stats.quantities["pole"].values
    assert (band.min(), band.max()) == (values.min(), values.max())
    field = RandomDeformation.from_modes(studies.BASIS, [lambda x: [3, 4, 0], lambda x: [0, 0, 2]])
    sizes = visuals.plot_mode_decay(field, ax=Figure().subplots()).lines[0].get_ydata()
    np.testing.assert_allclose(sizes, [5, 2])
    with pytest.raises(ValueError, match=r"no quantity 'x'.*\['pole', 'u'\]"):
        visuals.plot_quantity(stats, "x")
