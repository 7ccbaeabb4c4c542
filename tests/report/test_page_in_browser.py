import numpy as np
import pytest


@pytest.fixture
def page(browser, full):
    """The open report; whatever a test does, nothing may be fetched or go wrong."""
    page, faults = browser.new_page(viewport={"width": 1100, "height": 900}), []
    address = (full.folder / "report.html").as_uri()
    page.on("console", lambda message: faults.append(message.text))
    page.on("pageerror", faults.append)
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda request: request.url == address or faults.append(request.url))
    page.goto(address)
    yield page
    page.close()
    assert faults == []


def column(page, table, heading):
    headings = page.locator(f"{table} th").all_text_contents()
    place = next(place for place, text in enumerate(headings, 1) if text.startswith(heading))
    return page.locator(f"{table} td:nth-child({place})").all_text_contents()


def test_users_text_shows_as_typed(page, full, odd_names):
    assert page.title() == page.inner_text("h1") == "</title>{{ title }}"
    assert column(page, "#table-all-sites", "Site") == full.sites["id"].tolist()
    assert column(page, "#table-blocks", "Area") == ["<west>", "east"]
    opening = page.inner_text(".answer")
    assert all(name in opening for name in [*odd_names, r"<i>$\zinc$"])
    assert page.locator("img").count() == 0


def test_tables_sort_by_value_with_gaps_last(page, full):
    sites, table = full.sites, "#table-all-sites"
    for ascending in (True, False):
        page.click(f"{table} th:has-text('Observed')")
        expected = sites.sort_values("observed", ascending=ascending, kind="stable")
        assert column(page, table, "Site") == expected["id"].tolist()
    page.locator(f"{table} th:has-text('Action') button").press("Enter")
    assert column(page, table, "Action") == sorted(column(page, table, "Action"))


def test_hovering_where_a_site_belongs_names_it(page, full):
    page.locator("#sites .picture").scroll_into_view_if_needed()
    box = page.locator("#sites .outline").evaluate(
        """outline => {
            const {x, y, width, height} = outline.getBBox(), matrix = outline.getScreenCTM();
            return [[x, y + height], [x + width, y]].map(corner => {
                const point = new DOMPoint(...corner).matrixTransform(matrix);
                return [point.x, point.y];
            });
        }"""
    )
    corner, size = np.array(box[0]), np.subtract(box[1], box[0])
    assert size[0] / -size[1] == pytest.approx(6000 / 3500, rel=2e-3)
    bar = page.locator("#sites .scale-bar")
    assert bar.inner_text() == "1 km"
    assert bar.locator("i").bounding_box()["width"] == pytest.approx(size[0] / 6, abs=0.5)
    for site in full.sites.head(11).itertuples():
        page.mouse.move(*corner + size * [(site.x - 150000) / 6000, (site.y - 400000) / 3500])
        assert page.is_visible("#tip") and f"{site.id}: " in page.inner_text("#tip")
    page.mouse.move(0, 0)
    assert not page.is_visible("#tip")


def test_the_picture_of_a_map_is_north_up_and_follows_its_values(page, full):
    lightness = page.locator("#predictions image").first.evaluate(
        """async element => {
            const image = new Image();
            image.src = element.getAttribute("href");
            await image.decode();
            const context = new OffscreenCanvas(image.width, image.height).getContext("2d");
            context.drawImage(image, 0, 0);
            const {data} = context.getImageData(0, 0, image.width, image.height);
            return Array.from(data.filter((_, index) => index % 4 == 1));
        }"""
    )
    with full.maps as maps:
        order = np.argsort(maps["median"].values[::-1].ravel())
    # The green of viridis only rises.
    steps = np.diff(np.array(lightness)[order])
    assert (steps >= 0).all() and steps.sum() > 200


def test_the_page_fits_a_phone_and_prints_whole_tables(page):
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    page.set_viewport_size({"width": 673, "height": 1000})  # A4 within the margins.
    page.emulate_media(media="print")
    assert page.evaluate("document.documentElement.scrollWidth") == 673
    assert page.locator(".table").evaluate_all(
        "tables => tables.every(table => table.scrollHeight <= table.clientHeight + 1)"
    )
