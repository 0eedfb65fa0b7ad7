package core

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"runtime/debug"
	"sync"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/foyer-auth/foyer/core/internal/pb"
)

// server keeps a plugin's instances. Their calls are in server_calls.go.
type server struct {
	pb.UnimplementedProviderServer
	plugin  Plugin
	logger  *slog.Logger
	storage storageDialer

	mu        sync.RWMutex
	instances map[string]Provider
}

func newServer(p Plugin, logger *slog.Logger) *server {
	return &server{plugin: p, logger: logger, instances: map[string]Provider{}}
}

func (s *server) Describe(context.Context, *pb.DescribeRequest) (*pb.DescribeResponse, error) {
	resp := &pb.DescribeResponse{
		Name:         s.plugin.Name,
		Version:      s.plugin.Version,
		Summary:      s.plugin.Summary,
		Icon:         s.plugin.Icon,
		Form:         s.plugin.Form,
		PasswordRule: s.plugin.PasswordRule,
		ConfigSchema: string(s.plugin.Schema),
	}
	for _, ability := range s.plugin.Abilities {
		resp.Abilities = append(resp.Abilities, string(ability))
	}
	return resp, nil
}

func (s *server) Configure(ctx context.Context, req *pb.ConfigureRequest) (*pb.ConfigureResponse, error) {
	storage, err := s.storage.open(req.GetStorageAddress(), req.GetStorageToken())
	if err != nil {
		return &pb.ConfigureResponse{Failure: encodeFailure(err)}, nil
	}
	provider, err := s.plugin.New(ctx, Instance{
		Environment:    req.GetEnvironment(),
		ID:             req.GetProviderId(),
		CallbackURL:    req.GetCallbackUrl(),
		MetadataURL:    req.GetMetadataUrl(),
		LogoutURL:      req.GetLogoutUrl(),
		Config:         []byte(req.GetConfig()),
		InsecureHTTP:   req.GetInsecureHttp(),
		RequestHeaders: req.GetRequestHeaders(),
		Storage:        storage,
		Logger:         s.logger.With("env", req.GetEnvironment(), "provider", req.GetProviderId()),
	})
	if problems, ok := errors.AsType[Problems](err); ok {
		return &pb.ConfigureResponse{Problems: encodeProblems(problems)}, nil
	}
	if err != nil {
		return &pb.ConfigureResponse{Failure: encodeFailure(err)}, nil
	}

	resp := &pb.ConfigureResponse{}
	if reporter, ok := provider.(AuthorityReporter); ok {
		resp.Authority = utf8OrEmpty(reporter.Authority())
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.instances[req.GetInstance()] = provider
	return resp, nil
}

func (s *server) Release(_ context.Context, req *pb.ReleaseRequest) (*pb.ReleaseResponse, error) {
	s.mu.Lock()
	provider := s.instances[req.GetInstance()]
	delete(s.instances, req.GetInstance())
	s.mu.Unlock()

	if closer, ok := provider.(io.Closer); ok {
		if err := closer.Close(); err != nil {
			s.logger.Warn("cannot close a provider", "error", err)
		}
	}
	return &pb.ReleaseResponse{}, nil
}

// call runs do on an instance that implements the interface A.
func call[A any](s *server, instance string, do func(A) error) *pb.Failure {
	s.mu.RLock()
	provider, found := s.instances[instance]
	s.mu.RUnlock()
	if !found {
		return encodeFailure(Unavailablef("the instance is not configured"))
	}
	typed, ok := provider.(A)
	if !ok {
		return encodeFailure(errors.ErrUnsupported)
	}
	return encodeFailure(do(typed))
}

// recoverPanics confines a panic to the call that raised it.
func recoverPanics(logger *slog.Logger) grpc.UnaryServerInterceptor {
	return func(ctx context.Context, req any, info *grpc.UnaryServerInfo, next grpc.UnaryHandler) (resp any, err error) {
		defer func() {
			if cause := recover(); cause != nil {
				logger.Error("panic", "call", info.FullMethod, "panic", fmt.Sprint(cause), "stack", string(debug.Stack()))
				err = status.Errorf(codes.Internal, "the plugin panicked: %v", cause)
			}
		}()
		return next(ctx, req)
	}
}
