import { problems } from '../api/fields.ts';
import { journeySchema, packetRequestSchema } from '../api/packets.ts';
import { sendPacket } from '../packets/journey.ts';
import type { Traffic } from '../traffic/traffic.ts';
import type { Api } from './api.ts';

export function addPacketRoutes(api: Api, traffic: Traffic): void {
  api.post(
    '/v1/packets',
    {
      schema: {
        summary: 'Send one packet, and get its journey',
        description: 'A dropped packet is an answer like any other, with status 200.',
        tags: ['traffic'],
        body: packetRequestSchema,
        response: { 200: journeySchema, ...problems },
      },
    },
    (request) => sendPacket(traffic, request.body),
  );
}
