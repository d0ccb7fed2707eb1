import type { SpaceModule } from '../../store/key-spaces.js';
import { codec } from './codec.js';
import { embedded } from './embedded/counters.js';
import { http } from './http/index.js';
import { declaration } from './operations.js';
import { redis } from './redis/index.js';

export const counters: SpaceModule<'counters'> = {
  declaration,
  redis,
  embedded,
  codec,
  http,
};
