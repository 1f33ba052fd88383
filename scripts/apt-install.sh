#!/bin/sh
# Installs these Debian packages, or says how to.
set -eu
install="apt-get install -y --no-install-recommends $*"

if [ "$(id -u)" = 0 ]; then
    as_root=
elif sudo -n true 2>/dev/null; then
    as_root=sudo
else
    echo "System packages are missing. Run this, then try again:" >&2
    echo "    sudo apt-get update && sudo $install" >&2
    exit 1
fi
$as_root apt-get update
$as_root env DEBIAN_FRONTEND=noninteractive $install
