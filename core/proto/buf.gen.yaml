version: v2
plugins:
  - local: protoc-gen-go
    out: ../internal/pb
    opt: paths=source_relative
  - local: protoc-gen-go-grpc
    out: ../internal/pb
    opt: paths=source_relative
