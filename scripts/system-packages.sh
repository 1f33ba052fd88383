#!/bin/sh
# Installs the Debian packages that the Python packages need, or says how to.
set -eu
python=${1:-python3}
missing=

lacks() { ! PATH="$PATH:/sbin:/usr/sbin" ldconfig -p | grep -q "$1"; }

"$python" -c 'import ensurepip' 2>/dev/null || missing=" python3 python3-venv"
if command -v apt-get >/dev/null; then
    # Open3D and OpenCV load these even where there is no screen.
    for pair in libGL.so.1:libgl1 libEGL.so.1:libegl1 libusb-1.0.so.0:libusb-1.0-0 \
        libglib-2.0.so.0:libglib2.0-0 libgomp.so.1:libgomp1; do
        if lacks "${pair%:*}"; then missing="$missing ${pair#*:}"; fi
    done
fi

if [ -n "$missing" ]; then
    sh "$(dirname "$0")/apt-install.sh" $missing
fi

"$python" -c 'import sys; sys.exit(sys.version_info[:2] not in ((3, 11), (3, 12)))' || {
    echo "simgen needs Python 3.11 or 3.12, as the nuScenes devkit holds NumPy below 2." >&2
    echo "Name one like this: make demo PYTHON=python3.11" >&2
    exit 1
}
