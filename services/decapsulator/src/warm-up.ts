import type { Arena } from '@underpass/dataplane';
import type { Stage, StageHandler } from '@underpass/fabric';
import { type ServiceContext, warmUpStage, warmUpTopology } from '@underpass/testbed-runtime';
import { engineSettings } from '@underpass/topology';
import { Receiver } from './receiver.ts';

/** The receiver is thrown away afterwards, with all that it has counted. */
export function warmUp(
  { fabric, topology: real }: ServiceContext,
  arena: Arena,
  stage: Stage,
): Promise<void> {
  const topology = warmUpTopology(real.current);
  const receiver = new Receiver(arena, 'to', engineSettings(topology.site('to')), { observe() {} }, () => {});
  const handler: StageHandler = (envelope, batch) =>
    stage.forward(envelope, receiver.receive(envelope, batch), 'console');
  return warmUpStage({ fabric, stage, role: 'decapsulator', topology, handler });
}
