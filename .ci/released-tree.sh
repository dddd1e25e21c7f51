#!/usr/bin/env bash
# Writes the files of a release into a folder, with its patches from .ci/releases. Each patch starts with its
# reason, and one that does not apply is an error. Usage: .ci/released-tree.sh RELEASE FOLDER
set -euo pipefail
root=$(realpath "$(dirname "$0")/..")

rm -rf "$2"
mkdir -p "$2"
# The files get fresh times, so that cargo takes nothing from another release's build.
git -C "$root" archive "$1" | tar --extract --touch --directory "$2"
for patch in "$root/.ci/releases/$1"/*.patch; do
    patch --strip=1 --fuzz=0 --forward --batch --quiet --no-backup-if-mismatch --directory="$2" < "$patch"
done
