#!/usr/bin/env bash
# Holds the tight bounds to the references of ../shared/cases/tight. Usage: tight.sh BINARY
#
# The references take a FIFO link never to send in jumps. A case without any line_rate does not say
# that, so its reference is no bound of the case as it stands: all of rtns2022 and of dnc, and
# fifo/four-flows-eight-links and fifo/random-4. The small ones are run with a line rate that is too
# high to limit anything else, and the rest of rtns2022 is left out.
set -euo pipefail
cases=$(dirname "$0")/../../shared/cases/tight
copies=$(mktemp -d)
trap 'rm -rf "$copies"' EXIT

cp -r --no-preserve=mode "$cases"/*/ "$copies"
find "$copies/rtns2022" -name '*.toml' -size +6k -delete
grep --files-without-match line_rate "$copies"/{dnc,fifo,rtns2022}/*.toml |
    xargs sed -i '1i link_defaults.line_rate = 1e15'
python3 "$cases/check.py" "$1" --tight "$copies"/*/*.toml
