// C++ programs made of many small objects, on one thread and on several.
#include "common/workload.h"

#include <array>
#include <condition_variable>
#include <map>
#include <memory>
#include <mutex>
#include <queue>
#include <set>
#include <string>
#include <utility>
#include <vector>

namespace
{

struct Expression {
    virtual ~Expression() = default;
    virtual uint64_t value() const = 0;
    virtual std::unique_ptr<Expression> copy() const = 0;
};

class Number : public Expression
{
  public:
    explicit Number(uint64_t number) : number_(number)
    {
    }
    uint64_t value() const override
    {
        return number_;
    }
    std::unique_ptr<Expression> copy() const override
    {
        return std::make_unique<Number>(number_);
    }

  private:
    uint64_t number_;
};

struct Sum : Expression {
    std::vector<std::unique_ptr<Expression>> terms;

    uint64_t value() const override
    {
        uint64_t total = 0;
        for (const auto &term : terms)
            total += term->value();
        return total;
    }
    std::unique_ptr<Expression> copy() const override
    {
        auto sum = std::make_unique<Sum>();
        for (const auto &term : terms)
            sum->terms.push_back(term->copy());
        return sum;
    }
};

std::unique_ptr<Expression> random_expression(uint64_t *seed, size_t depth)
{
    if (depth == 0 || random_below(seed, 5) == 0)
        return std::make_unique<Number>(random_below(seed, 100));
    auto sum = std::make_unique<Sum>();
    for (size_t i = 2 + random_below(seed, 3); i > 0; i--)
        sum->terms.push_back(random_expression(seed, depth - 1));
    return sum;
}

uint64_t trees()
{
    constexpr size_t steps = 5000;
    std::vector<std::unique_ptr<Expression>> kept(200);
    uint64_t seed = 1;
    uint64_t sum = 0;
    for (size_t step = 0; step < steps; step++) {
        auto tree = random_expression(&seed, 3 + random_below(&seed, 6));
        sum += tree->value();
        kept[random_below(&seed, kept.size())] = tree->copy();
    }
    return sum;
}

using Record = std::map<std::string, std::string>;

Record random_record(uint64_t *seed)
{
    Record record;
    for (size_t i = 2 + random_below(seed, 8); i > 0; i--)
        record.emplace("the-name-of-field-" + std::to_string(i),
                       std::string(random_size(seed, 4, 150), 'x'));
    return record;
}

// A bounded queue of batches of records, for any number of threads.
class Mailbox
{
  public:
    void put(std::vector<Record> batch)
    {
        std::unique_lock<std::mutex> held(lock_);
        has_room_.wait(held, [this] { return batches_.size() < capacity; });
        batches_.push(std::move(batch));
        has_mail_.notify_one();
    }
    std::vector<Record> take()
    {
        std::unique_lock<std::mutex> held(lock_);
        has_mail_.wait(held, [this] { return !batches_.empty(); });
        auto batch = std::move(batches_.front());
        batches_.pop();
        has_room_.notify_one();
        return batch;
    }

  private:
    static constexpr size_t capacity = 32;
    std::mutex lock_;
    std::condition_variable has_room_, has_mail_;
    std::queue<std::vector<Record>> batches_;
};

uint64_t send_or_receive(size_t index, void *shared)
{
    constexpr size_t batches = 800;
    constexpr size_t records = 200;
    auto *mailbox = static_cast<Mailbox *>(shared);
    uint64_t seed = index;
    uint64_t sum = 0;
    for (size_t i = 0; i < batches; i++) {
        if (index % 2 == 0) {
            std::vector<Record> batch(records);
            for (auto &record : batch)
                record = random_record(&seed);
            mailbox->put(std::move(batch));
        } else {
            for (const auto &record : mailbox->take())
                for (const auto &[name, value] : record)
                    sum += (name + value).size();
        }
    }
    return sum;
}

uint64_t messages()
{
    Mailbox mailbox;
    return team_run(4, send_or_receive, &mailbox);
}

uint64_t build_indexes(size_t index, void * /*unused*/)
{
    constexpr size_t rounds = 250;
    constexpr size_t entries = 2000;
    uint64_t seed = index;
    uint64_t sum = 0;
    for (size_t round = 0; round < rounds; round++) {
        std::array<std::set<size_t>, 256> postings;
        std::vector<std::shared_ptr<std::string>> texts;
        for (size_t i = 0; i < entries; i++) {
            texts.push_back(std::make_shared<std::string>(random_size(&seed, 8, 100), 'x'));
            for (size_t words = 0; words < 3; words++)
                postings[random_below(&seed, postings.size())].insert(i);
        }
        for (const auto &posting : postings)
            sum += posting.empty() ? 0 : texts[*posting.begin()]->size();
    }
    return sum;
}

uint64_t indexes()
{
    return team_run(4, build_indexes, nullptr);
}

} // namespace

int main(int argc, char **argv)
{
    static const workload workloads[] = {
        {"c++-trees", trees, "trees of polymorphic nodes: build, walk, copy, destroy"},
        {"c++-messages", messages, "2 threads make maps of strings, and 2 others destroy them"},
        {"c++-indexes", indexes, "4 threads each build and destroy sets and shared strings"},
    };
    return workload_main(argc, argv, workloads, LENGTH(workloads));
}
