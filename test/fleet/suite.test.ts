import { describeCoordinator } from "./suite.ts";
import { modelSubject } from "./suite-on-model.ts";

describeCoordinator("the model backend", modelSubject());
