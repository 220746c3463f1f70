"""Finding things on the console's pages, and going between them."""


def figure(page, label):
    return page.locator(".figures > div", has=page.locator("dt", has_text=label)).locator(".value")


def rows(page, table):
    return page.get_by_role("region", name=table, exact=True).locator("tbody tr")


def run(page, query):
    page.get_by_role("textbox", name="Query").fill(query)
    page.keyboard.press("Control+Enter")


def go(page, view):
    page.get_by_role("navigation").get_by_role("link", name=view).click()


def set_hidden(page, hidden):
    """As switching tabs does. A hidden page shows no reply, even to a request that is under way."""
    page.evaluate(
        """hidden => {
          Object.defineProperty(document, "hidden", {value: hidden, configurable: true});
          document.dispatchEvent(new Event("visibilitychange"));
        }""",
        hidden,
    )
