// Package pluginrpc holds what the two ends of a plugin's connection must agree
// on: go-plugin's handshake, and the one gRPC stream that carries the loader
// protocol. A message on that stream is an encoded Batch, which passes through
// gRPC as plain bytes.
package pluginrpc

import (
	"context"
	"math"

	"github.com/hashicorp/go-plugin"
	"google.golang.org/grpc"
	"google.golang.org/grpc/encoding"
	"google.golang.org/grpc/encoding/proto"
	"google.golang.org/grpc/mem"
)

// Name is the name of the one plugin in the set.
const Name = "loader"

// BatchSize is the size at which a sender stops adding frames to a batch.
const BatchSize = 256 << 10

const (
	serviceName = "ringfill.loader.v1.Loader"
	methodName  = "Converse"
	// window is how much may be under way unread. Fixing it also turns off the
	// pings by which gRPC measures a network.
	window = 4 << 20
)

// Handshake returns the values by which go-plugin knows a Ringfill plugin.
// Its version covers the transport alone; Hello carries the protocol's.
func Handshake() plugin.HandshakeConfig {
	return plugin.HandshakeConfig{ProtocolVersion: 1, MagicCookieKey: "RINGFILL_PLUGIN", MagicCookieValue: "loader"}
}

// Plugins returns go-plugin's description of the service. The plugin passes the
// function that serves the stream; the host passes nil.
func Plugins(serve func(Stream) error) plugin.PluginSet {
	return plugin.PluginSet{Name: service{serve: serve}}
}

// NewServer returns the plugin's gRPC server. It takes messages of any size,
// where gRPC would stop at 4 MiB: the host has applied max_value.
func NewServer(options []grpc.ServerOption) *grpc.Server {
	return grpc.NewServer(append(options,
		grpc.ForceServerCodecV2(newCodec()),
		grpc.MaxRecvMsgSize(math.MaxInt32),
		grpc.StaticStreamWindowSize(window),
		grpc.StaticConnWindowSize(window),
	)...)
}

// DialOptions returns the options of the host's connection.
func DialOptions() []grpc.DialOption {
	return []grpc.DialOption{
		grpc.WithStaticStreamWindowSize(window),
		grpc.WithStaticConnWindowSize(window),
		grpc.WithDisableRetry(), // it would keep what was sent, to send it again
	}
}

// Dial opens the host's end of the stream, which lasts as long as ctx. It fails
// on a batch too large to be made of frames of up to maxFrame bytes.
func Dial(ctx context.Context, conn *grpc.ClientConn, maxFrame int) (Stream, error) {
	const framing = 16 // the tag and length before the last frame
	stream, err := conn.NewStream(ctx,
		&grpc.StreamDesc{ClientStreams: true, ServerStreams: true}, "/"+serviceName+"/"+methodName,
		grpc.ForceCodecV2(newCodec()), grpc.MaxCallRecvMsgSize(BatchSize+framing+maxFrame))
	return Stream{stream}, err
}

// Stream is either end of the conversation. One goroutine may send while
// another receives.
type Stream struct {
	grpc interface {
		SendMsg(m any) error
		RecvMsg(m any) error
	}
}

// Send queues a batch, which belongs to the stream from then on. It blocks
// while the other end is not reading.
func (s Stream) Send(b []byte) error { return s.grpc.SendMsg(batch(b)) }

// Recv returns the next batch, which belongs to the caller.
func (s Stream) Recv() ([]byte, error) {
	var b batch
	err := s.grpc.RecvMsg(&b)
	return b, err
}

type service struct {
	plugin.NetRPCUnsupportedPlugin
	serve func(Stream) error
}

func (s service) GRPCServer(_ *plugin.GRPCBroker, server *grpc.Server) error {
	server.RegisterService(&grpc.ServiceDesc{
		ServiceName: serviceName,
		Streams: []grpc.StreamDesc{{
			StreamName: methodName, ClientStreams: true, ServerStreams: true,
			Handler: func(_ any, stream grpc.ServerStream) error { return s.serve(Stream{stream}) },
		}},
	}, nil)
	return nil
}

// GRPCClient hands the host its connection, for Dial.
func (service) GRPCClient(_ context.Context, _ *plugin.GRPCBroker, conn *grpc.ClientConn) (any, error) {
	return conn, nil
}

type batch []byte

// codec passes a batch through, and leaves the messages of go-plugin's own
// services to protobuf. It keeps protobuf's name, so a plugin in another
// language can use generated code.
type codec struct {
	encoding.CodecV2
}

func newCodec() codec { return codec{encoding.GetCodecV2(proto.Name)} }

func (c codec) Marshal(m any) (mem.BufferSlice, error) {
	if b, ok := m.(batch); ok {
		return mem.BufferSlice{mem.SliceBuffer(b)}, nil
	}
	return c.CodecV2.Marshal(m)
}

func (c codec) Unmarshal(data mem.BufferSlice, m any) error {
	if b, ok := m.(*batch); ok {
		*b = data.Materialize() // gRPC reuses data
		return nil
	}
	return c.CodecV2.Unmarshal(data, m)
}
