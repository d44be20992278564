// What the command does, from C++: simulate, fit, and control from tests as they come in.

#include <iostream>
#include <kmpc/workflow/workflow.hpp>

int main() {
  namespace workflow = kmpc::workflow;
  const workflow::Listener print{
      [](const workflow::Note& note) { std::cerr << note.text() << '\n'; }};

  // A path of five nodes. The name of a file would do too.
  const kmpc::io::LabelledNetwork path{kmpc::Network(5, {{0, 1}, {1, 2}, {2, 3}, {3, 4}}),
                                       {"Ann", "Bob", "Cy", "Dee", "Eve"}};
  const auto data =
      workflow::simulate({.scenario = {.graph = path, .period = 0.5, .samples = 3000}});
  const auto fitted = workflow::fit({.method = workflow::Method::network,
                                     .states = data.states,
                                     .inputs = data.inputs,
                                     .next = data.next,
                                     .scenario = {.period = 0.5}},
                                    print);

  // Ann tests positive, and the budget protects one node.
  const auto controller = workflow::online_control(
      fitted.model, {.measurement = {.sensitivity = 0.9}, .problem = {.budget = 1}}, print);
  const kmpc::MPCStep step = controller.answer({.cells = kmpc::Vector::Unit(5, 0)});
  kmpc::io::write_csv(std::cout, controller.input_labels, step.input);
  return step.input[1] > 0.5 ? 0 : 1;  // Most of it goes to Bob.
}
