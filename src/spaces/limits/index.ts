import type { SpaceModule } from '../../store/key-spaces.js';
import { declaration } from './operations.js';

export const limits: SpaceModule<'limits'> = {
  declaration,
};
