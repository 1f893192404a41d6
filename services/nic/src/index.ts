import { type StartService, warmUpStage, warmUpTopology } from '@underpass/testbed-runtime';
import { Carrier } from './carrier.ts';

export const start: StartService = async (context) => {
  const { stage, links, counters, take } = new Carrier(context);
  if (context.warmsUp) {
    const topology = warmUpTopology(context.topology.current);
    links.change(topology);
    await warmUpStage({ fabric: context.fabric, stage, role: 'nic', topology, handler: take });
    links.change(context.topology.current);
    counters.reset();
  }
  context.topology.onChange((topology) => links.change(topology));
  // A NIC that is confined to some sites may still be handed the other direction of one of their links.
  stage.listen(undefined, take);
  context.onClose(() => links.stop());
};
