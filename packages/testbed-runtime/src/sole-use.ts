import type { Fabric } from '@underpass/fabric';
import { ANNOUNCE_SUBJECT, ROLL_CALL_SUBJECT } from './messages.ts';

/** Only waited out if something other than a testbed listens to every subject. */
const PATIENCE_MS = 2000;

/**
 * Throws if a testbed is using the broker's account. Otherwise it holds the account for as long as `fabric`
 * is open, which covers the time that the services take to start.
 */
export async function claimBroker(fabric: Fabric): Promise<void> {
  const isInUse = await new Promise<boolean>((resolve) => {
    const listener = fabric.subscribe(ANNOUNCE_SUBJECT, () => resolve(true));
    fabric.nats
      .request(ROLL_CALL_SUBJECT, undefined, { timeout: PATIENCE_MS })
      .then(
        () => resolve(true),
        () => resolve(false),
      )
      .finally(() => listener.stop());
  });
  if (isInUse) {
    throw new Error(
      'another testbed is using this broker; stop it, or give each testbed a broker or an account of its own',
    );
  }
  fabric.nats.subscribe(ROLL_CALL_SUBJECT, { callback: (_error, call) => void call.respond() });
}
