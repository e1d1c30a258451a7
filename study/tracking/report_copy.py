"""The copy of a report that MLflow is given."""

import base64
import hashlib
import re

TRACES = re.compile(r'<section id="traces">.*?</section>', re.DOTALL)
TRACES_LINK = '<a href="#traces">EEG</a>'
# MLflow shows a page in a sandbox, where the browser refuses to follow a link even within that page.
SCRIPT = """
for (const link of document.querySelectorAll('a[href^="#"]')) {
  link.onclick = () => (document.getElementById(link.hash.slice(1)).scrollIntoView(), false);
}
"""
POLICY = "default-src 'none';"


def for_mlflow(report: bytes) -> bytes:
    """Without patients' EEG, since a server may have other readers, and with links that work there."""
    page = TRACES.sub("", report.decode(errors="replace")).replace(TRACES_LINK, "")
    allowed = base64.b64encode(hashlib.sha256(SCRIPT.encode()).digest()).decode()
    page = page.replace(POLICY, f"{POLICY} script-src 'sha256-{allowed}';", 1)
    return page.replace("</body>", f"<script>{SCRIPT}</script></body>").encode()
