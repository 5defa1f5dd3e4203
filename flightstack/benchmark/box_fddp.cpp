// Crocoddyl's box FDDP on a compiled stage model, behind a C interface for ctypes.
// A model written in Python would cost Crocoddyl several times its own solve time.

#include <chrono>
#include <crocoddyl/core/action-base.hpp>
#include <crocoddyl/core/solvers/box-fddp.hpp>
#include <crocoddyl/core/states/euclidean.hpp>

namespace {

constexpr int kStates = 13, kInputs = 4;

using Clock = std::chrono::steady_clock;
using Data = std::shared_ptr<crocoddyl::ActionDataAbstract>;
using Vector = Eigen::Ref<const Eigen::VectorXd>;
using Generated = int (*)(const double**, double**, long long*, double*, int);  // by CasADi

double seconds_since(Clock::time_point start) {
  return std::chrono::duration<double>(Clock::now() - start).count();
}

// The cost is quadratic, so its Hessians are written once. The last node is the same model at
// hover forces, which cost nothing.
class Stage : public crocoddyl::ActionModelAbstract {
 public:
  Stage(Generated values, Generated slopes, Generated curvatures, double hover, double limit)
      : crocoddyl::ActionModelAbstract(std::make_shared<crocoddyl::StateVector>(kStates), kInputs),
        values_(values),
        slopes_(slopes),
        curvatures_(curvatures),
        hover_(Eigen::VectorXd::Constant(kInputs, hover)) {
    set_u_lb(Eigen::VectorXd::Zero(kInputs));
    set_u_ub(Eigen::VectorXd::Constant(kInputs, limit));
  }

  void calc(const Data& data, const Vector& x, const Vector& u) override {
    double* results[] = {data->xnext.data(), &data->cost};
    evaluate(values_, x, u, results);
  }
  void calcDiff(const Data& data, const Vector& x, const Vector& u) override {
    double* results[] = {data->Fx.data(), data->Fu.data(), data->Lx.data(), data->Lu.data()};
    evaluate(slopes_, x, u, results);
  }
  void calc(const Data& data, const Vector& x) override { calc(data, x, hover_); }
  void calcDiff(const Data& data, const Vector& x) override { calcDiff(data, x, hover_); }

  Data createData() override {
    Data data = crocoddyl::ActionModelAbstract::createData();
    double* results[] = {data->Lxx.data(), data->Luu.data()};
    evaluate(curvatures_, Eigen::VectorXd::Zero(kStates), hover_, results);
    return data;
  }

#ifdef CROCODDYL_BASE_CAST  // later versions cast between precisions, which nothing here asks for
  std::shared_ptr<crocoddyl::ActionModelBase> cloneAsDouble() const override { return nullptr; }
  std::shared_ptr<crocoddyl::ActionModelBase> cloneAsFloat() const override { return nullptr; }
#endif

  bool timed = false;
  double seconds = 0.0;  // spent in the model while `timed`

 private:
  void evaluate(Generated function, const Vector& x, const Vector& u, double** results) {
    const double* arguments[] = {x.data(), u.data()};
    const Clock::time_point start = timed ? Clock::now() : Clock::time_point();
    function(arguments, results, nullptr, nullptr, 0);
    if (timed) seconds += seconds_since(start);
  }

  Generated values_, slopes_, curvatures_;
  Eigen::VectorXd hover_;
};

struct Peer {
  std::shared_ptr<Stage> stage;
  crocoddyl::SolverBoxFDDP solver;
  std::vector<Eigen::VectorXd> states, inputs;
};

}  // namespace

extern "C" {

Peer* create(Generated values, Generated slopes, Generated curvatures, double hover, double limit,
             int steps) {
  auto stage = std::make_shared<Stage>(values, slopes, curvatures, hover, limit);
  std::vector<std::shared_ptr<crocoddyl::ActionModelAbstract>> stages(steps, stage);
  auto problem =
      std::make_shared<crocoddyl::ShootingProblem>(Eigen::VectorXd::Zero(kStates), stages, stage);
#ifdef CROCODDYL_WITH_MULTITHREADING
  problem->set_nthreads(1);  // one core, like the others; threads also slow a problem this small
#endif
  return new Peer{stage, crocoddyl::SolverBoxFDDP(problem),
                  std::vector<Eigen::VectorXd>(steps + 1, Eigen::VectorXd(kStates)),
                  std::vector<Eigen::VectorXd>(steps, Eigen::VectorXd(kInputs))};
}

const char* extensions() { return Eigen::SimdInstructionSetsInUse(); }

void destroy(Peer* peer) { delete peer; }

// `states` and `inputs` hold the guess, then the solution. `figures` receives the iterations, the
// cost, the largest defect, and, if `timed`, the share of the time that was not spent in the model.
int solve(Peer* peer, double* states, double* inputs, int max_iterations, double regularisation,
          int timed, double* figures) {
  const int steps = peer->inputs.size();
  Eigen::Map<Eigen::MatrixXd> x(states, kStates, steps + 1), u(inputs, kInputs, steps);
  for (int k = 0; k <= steps; ++k) peer->states[k] = x.col(k);
  for (int k = 0; k < steps; ++k) peer->inputs[k] = u.col(k);
  crocoddyl::SolverBoxFDDP& solver = peer->solver;
  peer->stage->timed = timed;
  peer->stage->seconds = 0.0;
  try {
    solver.get_problem()->set_x0(peer->states[0]);
    const Clock::time_point start = Clock::now();
    const bool converged =
        solver.solve(peer->states, peer->inputs, max_iterations, false, regularisation);
    figures[3] = 1.0 - peer->stage->seconds / seconds_since(start);
    figures[0] = solver.get_iter() + converged;
    figures[1] = solver.get_cost();
    figures[2] = solver.get_is_feasible() ? 0.0 : solver.get_ffeas();
    for (int k = 0; k <= steps; ++k) x.col(k) = solver.get_xs()[k];
    for (int k = 0; k < steps; ++k) u.col(k) = solver.get_us()[k];
    return converged;
  } catch (const std::exception&) {
    return 0;
  }
}
}
