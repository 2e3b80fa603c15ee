# make          lexac, libstacktrek.a and libstacktrek.so, in target/release/
# make run      a Lexa example and a C example
# make test     every test; test-rust, test-c and test-install are its parts
# make lint     rustfmt, clippy and clang-tidy
# make bench    the benchmarks; ARGS="all" or ARGS="--help" reaches the runner
# make bench-primitives
#               criterion's benchmarks of each primitive; ARGS reaches criterion
# make test-arm64
#               builds for ARM64, as `make TARGET=aarch64-unknown-linux-gnu` does, and tests under QEMU
# make install  under PREFIX, and DESTDIR

PREFIX ?= /usr/local
BINDIR ?= $(PREFIX)/bin
LIBDIR ?= $(PREFIX)/lib
INCLUDEDIR ?= $(PREFIX)/include
DATADIR ?= $(PREFIX)/share
CARGO ?= cargo
CARGO_TARGET_DIR ?= target
JOBS ?= $(shell nproc)

BUILD := $(CARGO_TARGET_DIR)$(TARGET:%=/%)
OUT := $(BUILD)/release
RAW_ARCHIVE := $(BUILD)/library/libstacktrek.a
VERSION := $(shell sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml)
# The inline paths know the library's layout, so each minor version has a soname of its own.
ABI := $(basename $(VERSION))
NEED := scripts/need-packages.sh

export CARGO_TARGET_DIR VERSION ABI CC

ARM64 := aarch64-unknown-linux-gnu
ifneq ($(filter $(ARM64),$(TARGET)),)
ifneq ($(shell uname -m),aarch64)
# Runs a command with the tools for that machine.
WITH_TOOLS := scripts/with-arm64-tools.sh
endif
endif

.PHONY: all lexac libraries run test test-rust test-c test-install lint bench bench-primitives
.PHONY: test-arm64 install clean always
.NOTPARALLEL:
.DELETE_ON_ERROR:

all: lexac libraries

lexac:
	@$(NEED) lexac
	$(WITH_TOOLS) $(CARGO) build --release -p lexac $(TARGET:%=--target %)

libraries: $(OUT)/libstacktrek.a

# Cargo leaves the file alone when nothing has changed. Profilers walk through the frame pointers,
# and exceptions by the tables.
# With c_library, the archive is incomplete until link-libraries.sh has added stacktrek/link.
$(RAW_ARCHIVE): always
	$(WITH_TOOLS) $(CARGO) rustc -p stacktrek --profile library $(TARGET:%=--target %) \
		--crate-type staticlib -- \
		-Cforce-frame-pointers -Cforce-unwind-tables --cfg c_library

$(OUT)/libstacktrek.a: $(RAW_ARCHIVE) scripts/link-libraries.sh $(wildcard stacktrek/link/*)
	$(WITH_TOOLS) scripts/link-libraries.sh $< $(OUT)

$(OUT)/examples/%: examples/%.c $(OUT)/libstacktrek.a
	@mkdir -p $(@D)
	$(CC) -O2 -Iinclude $^ -lpthread -ldl -lm -o $@

run: all $(OUT)/examples/generator
	$(OUT)/lexac run examples/queens.lx
	$(OUT)/examples/generator

test: test-rust test-c test-install

test-rust:
	@$(NEED) lexac test
	$(CARGO) test --workspace

test-c: libraries
	@$(NEED) test
	cmake -S c-tests -B $(CARGO_TARGET_DIR)/c-tests --log-level=WARNING \
		-DLIBRARIES="$(abspath $(OUT))" -DCMAKE_RULE_MESSAGES=OFF -DCMAKE_TARGET_MESSAGES=OFF
	MAKEFLAGS=--no-print-directory cmake --build $(CARGO_TARGET_DIR)/c-tests --parallel $(JOBS)
	ctest --test-dir $(CARGO_TARGET_DIR)/c-tests --parallel $(JOBS) --output-on-failure $(ARGS)

test-install: all
	@$(NEED) test
	scripts/check-install.sh
	scripts/check-rust-crate.sh

test-arm64:
	$(MAKE) TARGET=$(ARM64)
	scripts/test-arm64.sh

lint:
	@$(NEED) lexac lint cross
	$(CARGO) fmt --all --check
	$(CARGO) clippy --workspace --all-targets --all-features -- -D warnings
	scripts/lint-c.sh

bench: all
	@$(NEED) bench
	$(CARGO) build --release -p stacktrek-benches
	$(OUT)/stacktrek-benches $(ARGS)

# Cargo runs a benchmark in its package's folder, so the paths are absolute.
bench-primitives: libraries
	@$(NEED) lexac bench
	STACKTREK_ARCHIVE="$(abspath $(OUT))/libstacktrek.a" \
		CRITERION_HOME="$(abspath $(CARGO_TARGET_DIR))/criterion" \
		$(CARGO) bench -p stacktrek-benches --features primitives --bench primitives -- $(ARGS)

# `sudo make install` after `make` needs no Rust toolchain for root.
install: $(if $(shell command -v $(CARGO)),all)
	BINDIR="$(BINDIR)" LIBDIR="$(LIBDIR)" INCLUDEDIR="$(INCLUDEDIR)" DATADIR="$(DATADIR)" \
		DESTDIR="$(DESTDIR)" scripts/install.sh $(OUT)

clean:
	$(CARGO) clean
