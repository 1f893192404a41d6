import { parsePrefix } from '@underpass/codecs';
import type { EidPrefix } from '@underpass/codecs/lisp-control';
import { capabilitiesOf, PLANE_NAMES } from '@underpass/dataplane';
import { formatUdpEndpoint } from '@underpass/topology';
import { reportFinding, warn } from '../exit.ts';
import { type Answer, LigClient, resolveServer } from './client.ts';
import { jsonReport, textReport } from './report.ts';

export interface LigOptions {
  readonly mapServer: string;
  readonly instance: number;
  /** In seconds. */
  readonly timeout: number;
  readonly plain?: boolean;
  readonly json?: boolean;
}

const EVERY_PLANE = capabilitiesOf(PLANE_NAMES, true);
const LEAST_WAIT_FOR_PLANES_MS = 1000;

export async function lig(text: string, options: LigOptions): Promise<void> {
  const eid = { ...parsePrefix(text), instance: options.instance };
  const server = await resolveServer(options.mapServer);
  const client = await LigClient.open(server);
  try {
    const first = await client.ask(eid, undefined, options.timeout * 1000);
    if (first === undefined) {
      const detail = client.unreadable ? `; something unreadable came: ${client.unreadable}` : '';
      warn(`no answer from ${formatUdpEndpoint(server)} within ${options.timeout} s${detail}`);
      return reportFinding();
    }
    const answer = options.plain ? first : await withPlanes(client, eid, first);
    console.log((options.json ? jsonReport(text, answer) : textReport(answer)).join('\n'));
    if (!answer.reply.records[0]?.locators.length) reportFinding();
  } finally {
    client.close();
  }
}

/**
 * Planes are told only to a request that uses the Multiple Data-Planes LCAF, which other implementations
 * discard. So that request comes second, when there is an answer to fall back on.
 */
async function withPlanes(client: LigClient, eid: EidPrefix, first: Answer): Promise<Answer> {
  const locators = first.reply.records.flatMap((record) => record.locators);
  if (locators.length === 0) return first;
  const second = await client.ask(eid, EVERY_PLANE, Math.max(LEAST_WAIT_FOR_PLANES_MS, 4 * first.rttMs));
  if (second === undefined)
    warn('the request for planes went unanswered, so only plain LISP is shown; --plain skips it');
  return second ?? first;
}
