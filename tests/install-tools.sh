#!/bin/sh
# Installs those of the named programs that are missing, through the system's package manager.
set -eu
PATH="$PATH:/usr/sbin:/usr/local/sbin"

for manager in apt-get dnf pacman apk brew none; do
  command -v "$manager" >/dev/null && break
done

packages=
for program in "$@"; do
  command -v "$program" >/dev/null && continue
  case "$manager:$program" in
    brew:ip | brew:nft | brew:bwrap | brew:systemd-analyze | brew:chromium) ;; # not on macOS
    *:bwrap) packages="$packages bubblewrap" ;;
    *:systemd-analyze) packages="$packages systemd" ;;
    apt-get:mpirun) packages="$packages openmpi-bin" ;;
    *:mpirun) packages="$packages openmpi" ;;
    dnf:ip) packages="$packages iproute" ;;
    *:ip) packages="$packages iproute2" ;;
    *:nft) packages="$packages nftables" ;;
    *) packages="$packages $program" ;;
  esac
done
[ -n "$packages" ] || exit 0

echo "Installing:$packages"
as_root=
[ "$(id -u)" = 0 ] || as_root=sudo
case "$manager" in
  apt-get)
    $as_root apt-get update -qq
    $as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $packages
    ;;
  dnf) $as_root dnf install -y $packages ;;
  pacman) $as_root pacman -S --noconfirm $packages ;;
  apk) $as_root apk add $packages ;;
  brew) brew install $packages ;;
  *) echo "No known package manager; install these yourself:$packages" >&2 && exit 1 ;;
esac
