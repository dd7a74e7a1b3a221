"""Headless Chromium, for the tests that drive a report."""

import json
import os
import shutil

import pytest
from selenium import webdriver
from selenium.webdriver.support.wait import WebDriverWait


class Browser:
    def __init__(self):
        names = ("chromium", "chromium-browser", "google-chrome")
        binary, driver = (
            next(filter(None, map(shutil.which, names)), None),
            shutil.which("chromedriver"),
        )
        if not (binary and driver):
            stop = pytest.fail if os.environ.get("GRIDLOOM_REQUIRE_BROWSER") else pytest.skip
            stop("chromium and chromedriver are not installed")
        options = webdriver.ChromeOptions()
        options.binary_location = binary  # with both paths given, Selenium downloads nothing
        # No name resolves, so neither a faulty page nor the browser itself reaches a host.
        for flag in (
            "--headless=new",
            "--disable-gpu",
            "--disable-dev-shm-usage",
            "--host-resolver-rules=MAP * ~NOTFOUND",
        ):
            options.add_argument(flag)
        if hasattr(os, "geteuid") and os.geteuid() == 0:
            options.add_argument("--no-sandbox")
        options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
        self.driver = webdriver.Chrome(options, webdriver.ChromeService(driver))

    def open(self, path, width=1280, height=900, phone=False):
        self.driver.get("about:blank")
        self.problems()
        metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": phone}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
        self.driver.execute_cdp_cmd("Emulation.setTouchEmulationEnabled", {"enabled": phone})
        self.driver.get(path.as_uri())
        self.wait("document.body.dataset.drawn || !document.querySelector('.chart, .plot')")

    def read(self, expression):
        return self.driver.execute_script(f"return {expression}")

    def texts(self, selector):
        return self.read(
            f"[...document.querySelectorAll({selector!r})].map(e => e.textContent.trim())"
        )

    def find(self, selector):
        element = self.driver.find_element("css selector", selector)
        self.driver.execute_script("arguments[0].scrollIntoView({block: 'center'})", element)
        return element

    def wait(self, expression):
        WebDriverWait(self.driver, 30, 0.05).until(lambda _: self.read(expression), expression)

    def problems(self):
        """Console warnings and errors, and requests for anything but the page, since last asked."""
        logged = [entry["message"] for entry in self.driver.get_log("browser")]
        events = [
            json.loads(entry["message"])["message"] for entry in self.driver.get_log("performance")
        ]
        urls = [
            event["params"]["request"]["url"]
            for event in events
            if event["method"] == "Network.requestWillBeSent"
        ]
        own = ("data:", "blob:", self.driver.current_url.partition("#")[0])
        return logged + [url for url in urls if not url.startswith(own)]
