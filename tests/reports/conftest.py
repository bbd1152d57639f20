import shutil

import pytest
from playwright.sync_api import sync_playwright


@pytest.fixture(scope="session")
def browser():
    if not (path := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("Chromium is not on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=path, args=["--disable-background-networking", "--disable-quic"]
        )


@pytest.fixture
def opened(browser):
    """Open a report with no network, and return the page. It may cause no error and ask for nothing but reports."""
    context, faults = browser.new_context(offline=True, viewport={"width": 1280, "height": 900}), []
    context.set_default_timeout(20_000)

    def open_page(path):
        page, allowed = context.new_page(), ("data:", "blob:", path.parent.as_uri())
        page.on("console", lambda message: faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("request", lambda request: request.url.startswith(allowed) or faults.append(request.url))
        page.goto(path.as_uri())
        page.wait_for_function("!document.querySelector('.viewer:not(.ready)')")
        assert page.evaluate(
            "[...document.images].every(image => image.naturalWidth > 400 && "
            "image.closest('figure').querySelector('figcaption'))"
        )
        assert page.evaluate("window.ran") is None and faults == []
        return page

    yield open_page
    context.close()
    assert faults == []
