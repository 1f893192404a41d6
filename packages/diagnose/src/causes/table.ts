import { badPath } from './bad-path.ts';
import type { Cause } from './cause.ts';
import { checksum } from './checksum.ts';
import { duplicateMac } from './duplicate-mac.ts';
import { duplication } from './duplication.ts';
import { idleTimeout } from './idle-timeout.ts';
import { innerRejected } from './inner-rejected.ts';
import { instanceMismatch } from './instance-mismatch.ts';
import { loop } from './loop.ts';
import { loss } from './loss.ts';
import { missingEntry } from './missing-entry.ts';
import { mtu } from './mtu.ts';
import { notForwarded } from './not-forwarded.ts';
import { notTunnelled } from './not-tunnelled.ts';
import { faultyOffload } from './on-node/checksums.ts';
import { answeredTwice, outOfOrder } from './on-node/order.ts';
import { alsoOnNode, insteadOnNode, unlessByTarget } from './on-node/run.ts';
import { filteredOnTheWay, noAnswer, otherInstance, otherPort } from './on-node/silence.ts';
import { tooLong } from './on-node/size.ts';
import { deadPorts, randomLoss } from './on-node/spread.ts';
import { routeIntoTunnel, staleNeighbour } from './on-node/tables.ts';
import { portMismatch } from './port-mismatch.ts';
import { reordering } from './reordering.ts';
import { staleMac } from './stale-mac.ts';
import { tunnelBlocked } from './tunnel-blocked.ts';
import { tunnelRejected } from './tunnel-rejected.ts';
import { unanswered } from './unanswered.ts';
import { wrongEndpoint } from './wrong-endpoint.ts';

/** Every cause. Each comes before those that can be its symptoms, and the manual lists them in this order. */
export const CAUSES: readonly Cause[] = [
  alsoOnNode(loop, routeIntoTunnel),
  missingEntry,
  duplicateMac,
  alsoOnNode(portMismatch, otherPort),
  wrongEndpoint,
  alsoOnNode(instanceMismatch, otherInstance),
  notTunnelled,
  alsoOnNode(mtu, tooLong),
  idleTimeout,
  alsoOnNode(badPath, deadPorts),
  tunnelRejected,
  alsoOnNode(tunnelBlocked, filteredOnTheWay),
  alsoOnNode(staleMac, staleNeighbour),
  alsoOnNode(checksum, faultyOffload),
  unlessByTarget(innerRejected),
  notForwarded,
  insteadOnNode(unanswered, noAnswer),
  alsoOnNode(loss, randomLoss),
  alsoOnNode(reordering, outOfOrder),
  alsoOnNode(duplication, answeredTwice),
];

export const CAUSE_NAMES: readonly string[] = [...new Set(CAUSES.map(({ name }) => name))];
