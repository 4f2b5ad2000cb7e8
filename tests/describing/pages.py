"""What the tests of the page share."""

HOSTILE = [
    "</script><script>window.broken = 1</script>",
    '<img src="x.png" onerror="window.broken = 1">',
    "<!--<script> &amp; \"'` ${1} é\U0001f0a1",
    "</title></style></table><b id=bold>",
]


def tab_to(page, selector, text="", key="Tab"):
    is_there = (
        "([s, t]) => document.activeElement.matches(s)"
        " && document.activeElement.textContent.includes(t)"
    )
    for _ in range(40):
        page.keyboard.press(key)
        if page.evaluate(is_there, [selector, text]):
            return
    raise AssertionError(f"{key} does not reach {selector}")
