import { until } from './wait.ts';

export const sumOf = (counts) => Object.values(counts).reduce((sum: number, count: number) => sum + count, 0);

/** Waits for a flow to end, and gives its report. */
export function flowEnd(testbed, { id }) {
  return until(async () => {
    const flow = await testbed.get(`/v1/flows/${id}`);
    return flow.state !== 'running' && flow;
  }, 'the flow to end');
}

/** Runs a flow from west to east, unless told otherwise, and gives its report. */
export async function runFlow(testbed, request) {
  return flowEnd(testbed, await testbed.post('/v1/flows', { from: 'west', to: 'east', ...request }));
}

/** What a flow's checks of the arriving packets say when all is well. */
export const SOUND = { corrupt: 0, duplicate: 0, misdelivered: 0, outOfOrder: 0 };
