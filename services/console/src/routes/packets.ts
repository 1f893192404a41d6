import { idParameters, problems } from '../api/fields.ts';
import { journeySchema, packetRequestSchema } from '../api/packets.ts';
import { sendPackets } from '../traffic/packets/journey.ts';
import { journeyAsPcap } from '../traffic/packets/journey-pcap.ts';
import type { Traffic } from '../traffic/traffic.ts';
import { type Api, PCAP_TYPE, pcapResponse } from './api.ts';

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
    (request) => sendPackets(traffic, request.body),
  );

  const recent = { tags: ['traffic'], params: idParameters };
  api.get(
    '/v1/packets/:id',
    {
      schema: {
        summary: 'Read a recent journey again',
        ...recent,
        response: { 200: journeySchema, ...problems },
      },
    },
    (request) => traffic.journeys.get(request.params.id),
  );
  api.get(
    '/v1/packets/:id/journey.pcap',
    {
      schema: {
        summary: 'Download the packet as sent, on the wire and as delivered',
        ...recent,
        response: { 200: pcapResponse, ...problems },
      },
    },
    (request, reply) => {
      const file = journeyAsPcap(traffic.journeys.get(request.params.id));
      return reply
        .type(PCAP_TYPE)
        .header('content-disposition', 'attachment; filename="journey.pcap"')
        .send(file);
    },
  );
}
