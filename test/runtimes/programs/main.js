import * as lib from 'tallycache/client';
import { runSuite } from './suite.js';

runSuite(lib, JSON.parse(process.argv[2])).then((outcomes) =>
  console.log(JSON.stringify(outcomes)),
);
