/** The part of the xk6-sse extension that these scripts use; @types/k6 does not cover extensions. */
declare module "k6/x/sse" {
  interface Client {
    on(name: "event", listener: (event: { id: string; name: string; data: string }) => void): void;
    on(name: "error", listener: (failure: { error(): string }) => void): void;
    close(): void;
  }

  const sse: {
    /** Blocks its virtual user until the stream ends or is closed. */
    open(
      url: string,
      params: { headers?: Record<string, string> },
      setUp: (client: Client) => void,
    ): { status: number } | null;
  };
  export default sse;
}
