// Labels two towns, and prints where their names stand. Usage: go run . HOST:PORT
package main

import (
	"context"
	"fmt"
	"log"
	"os"
	"time"

	labeld "example.org/labels/gen/labeld/v1"
	"google.golang.org/grpc"
)

func town(name string, x float64) *labeld.Edit {
	feature := &labeld.Feature{Id: name, Text: name, Point: &labeld.Point{X: x}}
	return &labeld.Edit{Kind: &labeld.Edit_Upsert{Upsert: feature}}
}

func run(address string) error {
	connection, err := grpc.Dial(address, grpc.WithInsecure())
	if err != nil {
		return err
	}
	defer connection.Close()
	client := labeld.NewLabelServiceClient(connection)
	ctx, cancel := context.WithTimeout(context.Background(), 30*time.Second)
	defer cancel()

	session := fmt.Sprintf("go-%d", os.Getpid())
	if _, err := client.CreateSession(ctx, &labeld.CreateSessionRequest{Session: session}); err != nil {
		return err
	}
	defer client.DeleteSession(ctx, &labeld.DeleteSessionRequest{Session: session})
	batch := &labeld.Batch{Edits: []*labeld.Edit{town("Ulm", 0), town("Neu-Ulm", 10)}}
	reply, err := client.Apply(ctx, &labeld.ApplyRequest{Session: session, Batch: batch})
	if err != nil {
		return err
	}
	for _, label := range reply.Answer.Delta.Labels {
		fmt.Printf("%s at %.1f, %.1f\n", label.Text, label.Rect.X0, label.Rect.Y0)
	}
	return nil
}

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: go run . HOST:PORT")
	}
	if err := run(os.Args[1]); err != nil {
		log.Fatal(err)
	}
}
