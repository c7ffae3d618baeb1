// What the samples in the docs may use without declaring it.
declare const bus: import("pgcast").Bus;
declare const sql: import("postgres").Sql;
declare const client: import("pgcast/client").Client;

// The reader's own code.
declare const room: string;
declare function save(event: object): Promise<void>;
declare function show(event: object): void;
declare function sendReceipt(total: number, currency: string): Promise<void>;
declare function sendTracking(carrier: string): Promise<void>;
