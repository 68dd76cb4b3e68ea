#!/bin/bash
# Qt WebEngine shows a page for ten seconds. Its renderer takes on a seccomp filter long after the
# allocator has started, and unlike Chromium's has no malloc of its own.
packages=(python3-pyqt5.qtwebengine fonts-dejavu-core)
subjects=(python3.11 QtWebEngineProcess)
proof='^hello, from a filtered renderer$'

run() {
    echo '<h1>hello</h1>' >hello.html
    export QT_QPA_PLATFORM=offscreen QT_QUICK_BACKEND=software
    QTWEBENGINE_CHROMIUM_FLAGS=--disable-gpu python3 - <<'END'
from pathlib import Path
from PyQt5.QtCore import QTimer, QUrl
from PyQt5.QtWebEngineWidgets import QWebEngineView
from PyQt5.QtWidgets import QApplication

def finish(text: str) -> None:
    status = Path(f"/proc/{page.renderProcessPid()}/status").read_text()
    print(text + ", from a", "filtered" if "Seccomp:\t2" in status else "free", "renderer")
    application.quit()

application = QApplication(["webengine"])
view = QWebEngineView()
page = view.page()
page.renderProcessTerminated.connect(lambda how, status: application.exit(1))
page.loadFinished.connect(lambda ok: QTimer.singleShot(10_000, lambda: page.toPlainText(finish)))
view.load(QUrl.fromLocalFile(str(Path("hello.html").resolve())))
view.show()
raise SystemExit(application.exec())
END
}
