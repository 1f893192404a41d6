import { parsePrefix } from '@underpass/codecs';
import { capabilitiesOf, PLANE_NAMES } from '@underpass/dataplane';
import { underpassIdentity } from '@underpass/mapping';
import { formatUdpEndpoint } from '@underpass/topology';
import { reportFinding, warn } from '../exit.ts';
import { LigClient, type Manner, resolveServer } from './client.ts';
import { jsonReport, textReport } from './report.ts';

export interface LigOptions {
  readonly mapServer: string;
  readonly instance: number;
  /** In seconds. */
  readonly timeout: number;
  readonly plain?: boolean;
  readonly multipleDataPlanes?: boolean;
  readonly json?: boolean;
}

/** An xTR-ID is safe to send to any map-server, and makes one of Underpass tell the planes. */
function mannerOf({ plain, multipleDataPlanes }: LigOptions): Manner {
  if (plain) return {};
  return multipleDataPlanes
    ? { planes: capabilitiesOf(PLANE_NAMES, true) }
    : { identity: underpassIdentity('lig') };
}

export async function lig(text: string, options: LigOptions): Promise<void> {
  const eid = { ...parsePrefix(text), instance: options.instance };
  const server = await resolveServer(options.mapServer);
  const client = await LigClient.open(server);
  try {
    const answer = await client.ask(eid, mannerOf(options), options.timeout * 1000);
    if (answer === undefined) {
      const detail = client.unreadable ? `; something unreadable came: ${client.unreadable}` : '';
      warn(`no answer from ${formatUdpEndpoint(server)} within ${options.timeout} s${detail}`);
      return reportFinding();
    }
    console.log((options.json ? jsonReport(text, answer) : textReport(answer)).join('\n'));
    if (!answer.reply.records[0]?.locators.length) reportFinding();
  } finally {
    client.close();
  }
}
