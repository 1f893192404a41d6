import { CONFIDENCES, type Report, SPOTS, TUNNEL_STATES, VERDICTS } from '@underpass/diagnose/report';
import { z } from 'zod';
import { requestOf } from './fields.ts';

const listOf = <Item extends z.ZodType>(item: Item): z.ZodReadonly<z.ZodArray<Item>> =>
  z.array(item).readonly();

export const diagnosisQuerySchema = requestOf({
  with: z.string().optional().describe("The id of a capture from the tunnel's other end"),
});

const stepsSchema = listOf(z.object({ text: z.string(), command: z.string().optional() }));

const tunnelSchema = z.object({
  plane: z.string(),
  ends: z.tuple([z.string(), z.string()]).readonly().describe('The outer addresses'),
  state: z.enum(TUNNEL_STATES),
  directions: listOf(
    z.object({
      from: z.string(),
      to: z.string(),
      port: z.int().optional(),
      instance: z.int().optional(),
      packets: z.int(),
      lost: z.int().optional().describe('Known only with a capture at each end'),
    }),
  ),
});

const findingSchema = z.object({
  cause: z.string(),
  confidence: z.enum(CONFIDENCES),
  summary: z.string(),
  place: z.object({
    tunnel: z.int().optional().describe('An index into tunnels'),
    from: z.string().describe('The sender of the direction that fails'),
    to: z.string(),
    at: z.enum(SPOTS),
    address: z.string().optional().describe('The router or host that gave itself away'),
    device: z.string().optional().describe('The device on which the packets were last seen'),
  }),
  evidence: listOf(
    z.object({
      capture: z.int().describe('An index into captures'),
      packets: listOf(z.int()).describe('The first few, counted from 1'),
      shows: z.string(),
    }),
  ),
  symptoms: listOf(z.object({ cause: z.string(), summary: z.string() })),
  steps: stepsSchema,
  next: z.string().describe('The steps as one text'),
  mtu: z
    .int()
    .optional()
    .describe('The largest outer IP packet known to pass, or what an ICMP error reports'),
  overlayMtu: z.int().optional().describe('The MTU to give the tunnel device'),
  rate: z.number().optional().describe('The share of packets that is affected, from 0 to 1'),
});

export const diagnosisSchema = z
  .object({
    verdict: z.enum(VERDICTS),
    summary: z.string(),
    captures: listOf(
      z.object({
        name: z.string(),
        packets: z.int(),
        tunnelled: z.int(),
        seconds: z.number(),
        at: z.string().optional().describe('The endpoint at which it was taken, if the packets show that'),
      }),
    ),
    tunnels: listOf(tunnelSchema),
    findings: listOf(findingSchema).describe('The one that explains the most comes first'),
    notes: listOf(z.string()).describe('What is worth knowing but does no harm'),
    steps: stepsSchema.describe('What to capture, if the captures leave something open'),
    overflowed: listOf(z.string()).describe('The tables that reached their limit'),
  })
  .describe('The report of `underpass diagnose --json`') satisfies z.ZodType<Report>;

export type Diagnosis = z.output<typeof diagnosisSchema>;
