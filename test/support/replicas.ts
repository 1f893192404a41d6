// What the fault suite and the cluster's test both ask of a testbed that has replicas.

import { expect } from 'vitest';
import { SOUND, sumOf } from './flows.ts';
import { until } from './wait.ts';

const RATE = 500;

/** Starts numbered flows from west to east, one for each request, with enough streams to reach every replica. */
export async function startSpreadFlows(testbed, requests = [{}]) {
  const common = { from: 'west', to: 'east', flows: 60, rate: RATE, sizes: 200, duration: 3600 };
  const started = await Promise.all(
    requests.map((request) => testbed.post('/v1/flows', { ...common, ...request })),
  );
  const read = () => Promise.all(started.map(({ id }) => testbed.get(`/v1/flows/${id}`)));

  /** Resolves once each flow has delivered half a second's worth more. */
  async function progress() {
    const before = await read();
    const hasProgressed = ({ delivered }, index) => delivered > before[index].delivered + RATE / 2;
    await until(async () => (await read()).every(hasProgressed), 'the flows to make progress');
  }

  /** Checks that nothing came twice or out of order, and that every packet is accounted for. Gives the reports. */
  async function stop() {
    const ended = await Promise.all(started.map(({ id }) => testbed.request('DELETE', `/v1/flows/${id}`)));
    for (const { body } of ended) {
      expect(body).toMatchObject({ ...SOUND, inFlight: 0 });
      expect(body.delivered + sumOf(body.drops)).toBe(body.offered);
    }
    return ended.map(({ body }) => body);
  }

  await progress();
  return { progress, stop };
}

/** How long the flows of one of `replicas` must have been out, for a flow to have dropped what it did. */
export const outageSeconds = ({ drops }, replicas) => (sumOf(drops) * replicas) / RATE;

export function untilStatus(testbed, degraded: boolean) {
  return until(async () => {
    const status = await testbed.get('/v1/status');
    return status.ready && status.degraded === degraded && status;
  }, `the testbed to be ready, with degraded: ${degraded}`);
}

/** Waits until a new flow, whose streams fall into every partition, loses nothing. */
export function untilAllSharesAreCarried(testbed) {
  const request = { from: 'west', to: 'east', flows: 60, packets: 60, rate: 'max' };
  return until(async () => {
    const { id } = await testbed.post('/v1/flows', request);
    const isWhole = async () => (await testbed.get(`/v1/flows/${id}`)).delivered === request.packets;
    return until(isWhole, 'a whole flow', 1000);
  }, 'the other replicas to take over');
}

/** Waits until the replica with this `replica` label handles more packets. */
export async function untilCarrying(testbed, service: string, replica: string) {
  const summed = () => testbed.metric('underpass_checksum_bytes_total', { service, replica });
  const before = await summed();
  await until(async () => (await summed()) > before, `${service} ${replica} to carry a share`);
}
