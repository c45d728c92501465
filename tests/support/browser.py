"""Chromium, driven as a reader would drive it. It can resolve no name."""

import base64
import json
import shutil
from contextlib import contextmanager
from pathlib import Path

from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.support.wait import WebDriverWait

_POINT = """
const [number, x, y] = arguments, view = Charts.plots()[number];
view.el.scrollIntoView({block: "center"});
const box = view.el.getBoundingClientRect();
const down = y === null ? view.frame.bbox.vcenter : view.frame.y_scale.compute(y);
return [box.left + view.frame.x_scale.compute(x), box.top + down];
"""
_TOOLTIPS = """
const all = root => [...root.querySelectorAll("*")].flatMap(
    e => [e, ...(e.shadowRoot ? all(e.shadowRoot) : [])]);
const words = node => node.nodeName == "STYLE" ? [] : node.nodeType == Node.TEXT_NODE ? [node.data]
    : [...(node.shadowRoot ?? node).childNodes].flatMap(words);
return all(document).filter(e => e.matches(".bk-Tooltip, [role=tooltip]") && e.checkVisibility())
    .flatMap(words).join(" ").replace(/\\s+/g, " ").trim();
"""


@contextmanager
def chromium():
    options = webdriver.ChromeOptions()
    for flag in (
        "--headless",
        "--no-sandbox",
        "--disable-gpu",
        "--disable-dev-shm-usage",
        "--disable-background-networking",
        "--host-resolver-rules=MAP * ~NOTFOUND",
    ):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        yield Browser(driver)


class Browser:
    def __init__(self, driver):
        self.driver = driver

    def command(self, name, **parameters):
        return self.driver.execute_cdp_cmd(name, parameters)

    def open(self, path, fragment="", width=1150, height=900):
        """Under 600 px wide, it is a phone with a touch screen."""
        self.driver.get("about:blank")
        self._logged()
        self._width, phone = width, width < 600
        self.command(
            "Emulation.setDeviceMetricsOverride",
            width=width, height=height, deviceScaleFactor=1 + phone, mobile=phone,
        )  # fmt: skip
        self.command("Emulation.setTouchEmulationEnabled", enabled=phone)
        self.driver.get(Path(path).resolve().as_uri() + fragment)
        self._drawn()

    def js(self, script, *arguments):
        return self.driver.execute_script(script, *arguments)

    def wait(self, script):
        waiting = WebDriverWait(self.driver, 60, poll_frequency=0.03)
        return waiting.until(lambda _: self.js(script), script)

    def text(self, css="body"):
        return self.js("return document.querySelector(arguments[0]).innerText", css)

    def click(self, css):
        self.driver.find_element(By.CSS_SELECTOR, css).click()
        self.settle()

    def follow(self, text):
        self.driver.find_element(By.LINK_TEXT, text).click()
        self._drawn()

    def hover(self, x, y=None, plot=0):
        """The tooltip's text, with the mouse at a point in the data of the nth plot."""
        self._mouse("mouseMoved", self.point(x, y, plot))
        return self.tooltip()

    def tooltip(self):
        return self.js(_TOOLTIPS)

    def drag(self, x0, x1, y, plot=0):
        """With one x twice, a click."""
        start, end = self.point(x0, y, plot), self.point(x1, y, plot)
        self._mouse("mouseMoved", start)
        self._mouse("mousePressed", start, button="left", buttons=1, clickCount=1)
        for point in ([(start[0] + end[0]) / 2, start[1]], end) if x0 != x1 else ():
            self._mouse("mouseMoved", point, button="left", buttons=1)
        self._mouse("mouseReleased", end, button="left", clickCount=1)

    def point(self, x, y, plot=0):
        """Where a point in the data is in the window, once it has been scrolled to."""
        return self.js(_POINT, plot, x, y)

    def settle(self):
        """Waits for the page's own work, and for the frame that shows it."""
        self.driver.execute_async_script(
            "const frame = () => new Promise(requestAnimationFrame);"
            "frame().then(() => Promise.all(typeof Charts == 'object' ? Charts.pending : []))"
            ".then(frame).then(frame).then(arguments[0], arguments[0])"
        )

    def problems(self):
        """Console messages, requests off the disk and sideways overflow, since the page opened."""
        wide = self.js("return document.documentElement.scrollWidth")
        return self._logged() + [f"the page is {wide} px wide"] * (wide > self._width)

    def screenshot(self, path):
        size = self.command("Page.getLayoutMetrics")["cssContentSize"]
        shot = self.command(
            "Page.captureScreenshot", captureBeyondViewport=True, clip=size | {"scale": 1}
        )
        Path(path).write_bytes(base64.b64decode(shot["data"]))

    def pdf(self, path):
        printed = self.command("Page.printToPDF", paperWidth=8.27, paperHeight=11.69)
        Path(path).write_bytes(base64.b64decode(printed["data"]))

    def _mouse(self, kind, point, **more):
        self.command("Input.dispatchMouseEvent", type=kind, x=point[0], y=point[1], **more)
        self.settle()

    def _drawn(self):
        self.wait(
            "return document.readyState == 'complete' && "
            "(!document.scripts.length || 'ready' in document.documentElement.dataset)"
        )
        self.settle()

    def _logged(self):
        events = (json.loads(e["message"])["message"] for e in self.driver.get_log("performance"))
        urls = (
            event["params"]["request"]["url"]
            for event in events
            if event["method"] == "Network.requestWillBeSent"
        )
        away = [url for url in urls if not url.startswith(("file:", "data:", "blob:", "about:"))]
        return away + [entry["message"] for entry in self.driver.get_log("browser")]
