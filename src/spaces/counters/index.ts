import type { SpaceModule } from '../../store/key-spaces.js';
import { declaration } from './operations.js';

export const counters: SpaceModule<'counters'> = {
  declaration,
};
