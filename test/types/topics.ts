import { z } from "zod";

export const topics = {
  "orders.created": z.object({ total: z.number(), currency: z.string().default("EUR") }),
  "orders.eu.shipped": z.object({ carrier: z.string() }),
  "chat.*.message": z.object({ text: z.string() }),
  "chat.admin.message": z.object({ notice: z.string() }),
  "audit.#": z.string(),
};

export type Created = { total: number; currency: string };
export type Shipped = { carrier: string };
export type Chat = { text: string };
export type Notice = { notice: string };
