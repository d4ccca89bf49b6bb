#!/usr/bin/env bash
# Runs smoke.py with a Windows Python under wine.
# It needs Debian's wine and binutils-mingw-w64-x86-64, micromamba, and the clone's .venv.
# The first run installs about 1 GB into .cache/windows, or into the folder that WINDOWS_CACHE names.
set -euo pipefail
cd "$(dirname "$0")/../.."
cache=$(realpath -m "${WINDOWS_CACHE:-.cache/windows}")
python=$cache/python
pip=(.venv/bin/python -m pip install -qq --no-compile --disable-pip-version-check)
unset PYTHONDONTWRITEBYTECODE  # or every start compiles everything again
export WINEPREFIX=$cache/wine WINEDEBUG=-all WINEPATH="Z:$python/Library/bin"
# Microsoft's own C runtime, whose limits on dates wine's copy does not have.
export WINEDLLOVERRIDES="ucrtbase=n,b;mscoree,mshtml="

if [[ ! -e $python/python.exe ]]; then
  micromamba create -q -y -p "$python" --platform win-64 -c conda-forge python=3.11
  rm -rf "$python/lib"  # Windows would take it for Lib
  wine wineboot --init
  wine winecfg -v win10
fi
if [[ ! -e $python/bcryptprimitives.dll ]]; then
  # Extensions written in Rust take random numbers from this library, which wine 8 lacks.
  printf 'EXPORTS\nProcessPrng = advapi32.SystemFunction036\n' > "$cache/random.def"
  x86_64-w64-mingw32-ld --shared -e 0 -o "$python/bcryptprimitives.dll" "$cache/random.def"
fi
if ! cmp -s constraints.txt "$cache/constraints.txt"; then
  mapfile -t needed < <(.venv/bin/python -c \
    "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))['project']['dependencies'], sep='\n')")
  "${pip[@]}" --upgrade --target "$python/Lib/site-packages" --platform win_amd64 --python-version 3.11 \
    --only-binary :all: -c constraints.txt "${needed[@]}" colorama
  cp constraints.txt "$cache"
fi

rm -rf "$python"/Lib/site-packages/plcdiag* "$cache/source"
mkdir "$cache/source"
git ls-files -z --cached --others --exclude-standard | xargs -0 cp --parents -t "$cache/source"
"${pip[@]}" --target "$python/Lib/site-packages" --no-deps --no-build-isolation "$cache/source"
# wine's Python wants pipes, not files or a closed input.
cd "$cache"
true | wine "$python/python.exe" "${@:-source/tests/windows/smoke.py}" 2>&1 | cat
