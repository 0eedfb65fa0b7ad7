# Packs the provider into one file. On Debian it needs protobuf-compiler to build,
# python3-grpcio and python3-protobuf to run, and flake8 and mypy to lint.
OUT    ?= build
PYTHON ?= /usr/bin/python3
PROTO   = ../../core/proto

$(OUT)/foyer-provider-ticket: provider.py serve.py $(OUT)/src/provider_pb2.py
	cp provider.py serve.py $(OUT)/src
	$(PYTHON) -m zipapp $(OUT)/src --main serve:main --python $(PYTHON) --output $@
	chmod 755 $@

$(OUT)/src/provider_pb2.py: $(PROTO)/provider.proto
	mkdir -p $(OUT)/src
	protoc --proto_path $(PROTO) --python_out $(OUT)/src --pyi_out $(OUT)/src provider.proto

.PHONY: lint
lint: $(OUT)/src/provider_pb2.py
	$(PYTHON) -m flake8 provider.py serve.py
	MYPYPATH=$(OUT)/src $(PYTHON) -m mypy --cache-dir $(OUT)/mypy provider.py serve.py
