"""Enough of a browser for sign-in: cookies for each host, redirects, links and forms."""

import html
import re
from http.cookies import SimpleCookie
from urllib.parse import urlencode, urljoin, urlsplit

import httpx

NAVIGATION = {"Accept": "text/html", "Sec-Fetch-Mode": "navigate"}
_NETWORK = httpx.HTTPTransport(verify=False, limits=httpx.Limits(max_keepalive_connections=0))
# By origin, transports that take the browser straight to a stand-in provider's pages. This is only
# quicker: authmw itself always reaches a provider through the network.
IN_PROCESS = {}


class Page:
    def __init__(self, url, response):
        self.url, self.response = url, response
        self.status, self.headers, self.text = response.status_code, response.headers, response.text

    def json(self):
        return self.response.json()

    @property
    def location(self):
        return urljoin(self.url, self.headers["location"])

    @property
    def title(self):
        return html.unescape(re.search("<h1>(.*)</h1>", self.text)[1])

    @property
    def refusal(self):
        """The status and reason code of an error page, or of a refusal in JSON."""
        if "json" in self.headers.get("content-type", ""):
            return self.status, self.json().get("error")
        found = re.search('<code id="reason">(.*)</code>', self.text)
        return self.status, found and found[1]

    def link(self, text):
        links = re.findall(r'<a [^>]*?href="([^"]*)"[^>]*>(.*?)</a>', self.text)
        [url] = {url for url, label in links if text in html.unescape(label)}
        return urljoin(self.url, html.unescape(url))

    def form(self, button):
        """The hidden fields of the first form with this button, and the button's own field."""
        for form in re.findall("<form .*?</form>", self.text, re.DOTALL):
            if pressed := re.search(f"<button([^>]*)>{re.escape(button)}</button>", form):
                tags = "".join([*re.findall('<input type="hidden"[^>]*>', form), pressed[1]])
                pairs = re.findall('name="(.*?)" value="(.*?)"', tags)
                return {name: html.unescape(value) for name, value in pairs}
        raise AssertionError(f"No form has the button {button!r}")


class Browser:
    """Reaches `sites` in process, and anything else on loopback through the network."""

    def __init__(self, *sites, peer="127.0.0.1"):
        self.sites, self.peer = sites, peer
        # By host, then by name.
        self.cookies = {}
        self.page = None

    def open(self, url, *, follow=True, headers=None):
        """A path is relative to the first site's `base_url`."""
        page = self.request("GET", url, NAVIGATION | (headers or {}))
        return self._land(page, follow)

    def click(self, text, *, follow=True):
        return self.open(self.page.link(text), follow=follow)

    def submit(self, url=None, *, follow=True, headers=None, **fields):
        """Posts a form, by default to the page in view."""
        usual = {
            "Content-Type": "application/x-www-form-urlencoded",
            "Sec-Fetch-Site": "same-origin",
        }
        sent = NAVIGATION | usual | (headers or {})
        return self._land(
            self.request("POST", url or self.page.url, sent, urlencode(fields).encode()), follow
        )

    def press(self, button, **typed):
        """Sends a form of the page in view as a browser would, with its nonce."""
        return self.submit(**self.page.form(button) | typed)

    def callback_url(self, provider="local", sub="ada", **query):
        """Starts a sign-in and picks a person, but does not come back yet."""
        self.open(f"/auth/{provider}/start?{urlencode(query)}")
        return self.submit(sub=sub, follow=False).location

    def sign_in(self, provider="local", sub="ada", **query):
        return self.open(self.callback_url(provider, sub, **query))

    def whoami(self):
        """The identity that a script on the first site would give its app, or None."""
        page = self.request("GET", "/")
        return page.json() if page.status == 200 else None

    def request(self, method, url, headers=None, body=b""):
        """As a script: no navigation headers, and no redirect is followed."""
        url = self.sites[0].url + url if url.startswith("/") else url
        parts = urlsplit(url)
        origin = f"{parts.scheme}://{parts.netloc}"
        jar = self.cookies.setdefault(parts.hostname, {})
        sent = {"Cookie": "; ".join(f"{k}={v}" for k, v in jar.items())} if jar else {}
        sent |= headers or {}
        site = next((s for s in self.sites if f"{url}/".startswith(f"{s.url}/")), None)
        if site and site.client:
            target = url[len(origin) :]
            response = site.client.request(
                method, target, sent, body, mount=site.mount, peer=self.peer
            )
        else:
            assert parts.hostname in ("127.0.0.1", "localhost"), url
            timeout = {"timeout": httpx.Timeout(30).as_dict()}
            response = IN_PROCESS.get(origin, _NETWORK).handle_request(
                httpx.Request(method, url, headers=sent, content=body, extensions=timeout)
            )
            response.read()
        for line in response.headers.get_list("set-cookie"):
            for name, cookie in SimpleCookie(line).items():
                jar[name] = cookie.value
                if cookie["max-age"] == "0":
                    del jar[name]
        return Page(url, response)

    def _land(self, page, follow):
        for _ in range(10):
            if not (follow and page.status in (302, 303)):
                self.page = page
                return page
            page = self.request("GET", page.location, NAVIGATION)
        raise AssertionError(f"A loop of redirects, at {page.url}")
