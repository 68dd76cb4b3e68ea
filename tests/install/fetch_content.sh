#!/bin/sh
# A project with link-time optimisation fetches us from git, and gets no tests or cmocka.
# shellcheck source=tests/install/common.sh
. "$(dirname "$0")/common.sh"

# A repository of the files as they are now, committed or not.
mkdir repository
for part in CMakeLists.txt LICENSE include src tests docs; do
    cp -R "$SOURCE_DIR/$part" repository
done
export GIT_CONFIG_GLOBAL=/dev/null
unset GIT_DIR GIT_INDEX_FILE GIT_WORK_TREE
git -C repository init --quiet --initial-branch main
git -C repository add .
git -C repository -c user.name=test -c user.email=test@localhost commit --quiet --message snapshot

build_and_run_consumer -DFETCH_FROM="file://$work/repository" -DCMAKE_INTERPROCEDURAL_OPTIMIZATION=ON

if grep CMOCKA built/CMakeCache.txt || test -e built/_deps/slabmalloc-build/tests; then
    fail "the tests were configured"
fi
grep -qx 'CMAKE_BUILD_TYPE:STRING=' built/CMakeCache.txt || fail "the parent's build type changed"
