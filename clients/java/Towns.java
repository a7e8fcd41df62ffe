import io.grpc.ManagedChannel;
import io.grpc.ManagedChannelBuilder;
import java.util.concurrent.TimeUnit;
import org.example.labeld.v1.ApplyRequest;
import org.example.labeld.v1.Batch;
import org.example.labeld.v1.CreateSessionRequest;
import org.example.labeld.v1.DeleteSessionRequest;
import org.example.labeld.v1.Edit;
import org.example.labeld.v1.Feature;
import org.example.labeld.v1.Label;
import org.example.labeld.v1.LabelServiceGrpc;
import org.example.labeld.v1.Point;

/** Labels two towns, and prints where their names stand. Usage: java Towns HOST:PORT */
public final class Towns {
  private static Edit town(String name, double x) {
    Feature.Builder feature = Feature.newBuilder().setId(name).setText(name).setPoint(Point.newBuilder().setX(x));
    return Edit.newBuilder().setUpsert(feature).build();
  }

  public static void main(String[] arguments) {
    ManagedChannel channel = ManagedChannelBuilder.forTarget(arguments[0]).usePlaintext().build();
    try {
      var labeld = LabelServiceGrpc.newBlockingStub(channel).withDeadlineAfter(30, TimeUnit.SECONDS);
      String session = "java-" + ProcessHandle.current().pid();
      labeld.createSession(CreateSessionRequest.newBuilder().setSession(session).build());
      Batch.Builder batch = Batch.newBuilder().addEdits(town("Ulm", 0)).addEdits(town("Neu-Ulm", 10));
      var answer = labeld.apply(ApplyRequest.newBuilder().setSession(session).setBatch(batch).build()).getAnswer();
      for (Label label : answer.getDelta().getLabelsList()) {
        System.out.printf("%s at %.1f, %.1f%n", label.getText(), label.getRect().getX0(), label.getRect().getY0());
      }
      labeld.deleteSession(DeleteSessionRequest.newBuilder().setSession(session).build());
    } finally {
      channel.shutdownNow();
    }
  }
}
