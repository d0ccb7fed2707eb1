import type { SpaceModule } from '../../store/key-spaces.js';
import { declaration } from './operations.js';
import { redis } from './redis/index.js';

export const limits: SpaceModule<'limits'> = {
  declaration,
  redis,
};
