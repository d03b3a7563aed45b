# shellcheck shell=bash

# Installs those of the named Debian packages that are missing, as root or through sudo.
install_packages() {
    local package missing=() as_root=()
    if ! command -v dpkg-query >/dev/null; then
        echo "not a Debian system: install the equivalents of $* yourself" >&2
        return
    fi
    for package; do
        [[ $(dpkg-query --show --showformat '${db:Status-Status}' "$package" 2>/dev/null) == installed* ]] ||
            missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    ((EUID == 0)) || as_root=(sudo)
    "${as_root[@]}" apt-get update --quiet
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install --quiet --yes --no-install-recommends "${missing[@]}"
}

# Links the system's OpenSSL, which saves the minutes that building the bundled one takes.
use_system_openssl() {
    install_packages libssl-dev openssl pkg-config
    export OPENSSL_NO_VENDOR=1
}
